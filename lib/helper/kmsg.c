/*
 * Follows the kernel's log, which is a ring: what is not read in time is overwritten. Records are read as they come,
 * which takes no memory and wakes nobody. They are sent when the helper speaks anyway, or when they begin to pile up.
 */
#include "helper.h"
#include <sys/sysmacros.h>

#define BACKLOG_SIZE (48 * 1024)
#define LONGEST_RECORD 8192
#define OVERRUN "overrun\n"

static int source = -1;
static char *backlog; /* mapped on demand, so that the guard commits none of it */
static size_t used;

static bool has_room(void)
{
	return used + LONGEST_RECORD <= BACKLOG_SIZE;
}

/* Passes over the records before this one. Returns the number of the first that it has not passed over. */
static long skip_to(long first)
{
	for (long next = 0;;) {
		ssize_t size = read(source, backlog, LONGEST_RECORD);
		char *comma = size > 0 ? memchr(backlog, ',', size) : NULL;

		if (size < 0 && errno == EPIPE)
			continue;
		if (!comma)
			return next;
		if (atol(comma + 1) >= first) {
			used = size;
			return first;
		}
		next = atol(comma + 1) + 1;
	}
}

/* Starts at record `first`, or at the end if that is yet to come. A negative one seeks the end, and learns no number. */
struct result follow_log(long first)
{
	struct stat status;

	if (backlog)
		return FAILED(EBADSTEP);
	int fd = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (fd < 0)
		return FAILED(errno);
	/* Containers put /dev/null or a terminal there. */
	int error = fstat(fd, &status) || !S_ISCHR(status.st_mode) || status.st_rdev != makedev(1, 11) ? ENODEV : 0;
	void *room = error ? NULL : mmap(NULL, BACKLOG_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (error || room == MAP_FAILED) {
		close(fd);
		return FAILED(error ? error : ENOMEM);
	}
	mlock(room, BACKLOG_SIZE);
	backlog = room;
	source = fd;
	return first >= 0 ? OK(skip_to(first)) : lseek(fd, 0, SEEK_END) < 0 ? FAILED(errno) : OK(-1);
}

/* For a child, whose size some tests compute with. */
void forget_log(void)
{
	if (backlog)
		munmap(backlog, BACKLOG_SIZE);
	backlog = NULL;
	source = -1;
	used = 0;
}

/* What to poll. While the backlog is full and cannot be sent, the rest waits in the kernel. */
int log_source(void)
{
	return has_room() ? source : -1;
}

bool log_piles_up(void)
{
	return used > BACKLOG_SIZE / 2 && may_interject();
}

/* Says whether the kernel may have more. */
bool collect_log(void)
{
	while (log_source() >= 0) {
		ssize_t size = read(source, backlog + used, LONGEST_RECORD);
		if (size > 0) {
			used += size;
			continue;
		}
		if (size < 0 && (errno == EAGAIN || errno == EINTR))
			return false;
		if (size == 0 || errno != EPIPE)
			source = -1; /* it would be ready for ever */
		memcpy(backlog + used, OVERRUN, strlen(OVERRUN));
		used += strlen(OVERRUN);
	}
	return source >= 0;
}

/* Says whether there is something to flush. */
bool emit_log(void)
{
	size_t size = used; /* more may be collected while the output waits */

	if (!size || !may_interject())
		return false;
	emit(backlog, size);
	end_line("log");
	memmove(backlog, backlog + size, used -= size);
	return true;
}

/* For busy stretches, in which nothing waits. It has a limit, as a kernel may log faster than we send. */
void catch_up_with_log(long backlogs)
{
	for (long round = 0; round < backlogs && !stopping && collect_log() && emit_log(); round++)
		flush();
}
