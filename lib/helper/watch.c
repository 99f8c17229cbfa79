/* Tells cheaply whether any of a thousand files has changed. Opening them costs far more than reading them. */
#include "helper.h"
#include <sys/resource.h>

#define USUAL_FILES 1024 /* the soft limit that commands inherit */

static struct {
	int fd;
	unsigned long digest;
} files[3072];
static size_t watched;
static bool blind; /* a file could not be watched, so anything may have changed */

/* FNV-1a of the text, or of nothing if the file cannot be read. */
static unsigned long digest_of(int fd)
{
	static unsigned char text[MAX_VALUE];
	unsigned long digest = 0xcbf29ce484222325;
	ssize_t size = pread(fd, text, sizeof(text), 0);

	/* The descriptor of an interface that went stays dead when another comes under the same name. */
	blind |= size < 0 && (errno == ENOENT || errno == ENODEV);
	for (ssize_t at = 0; at < size; at++)
		digest = (digest ^ text[at]) * 0x100000001b3;
	return digest;
}

/* The first files get plain descriptors. The others go above the usual limit, where they leave room for all else. */
static int open_watched(const char *path)
{
	struct rlimit own;
	int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0 || watched < USUAL_FILES / 2)
		return fd;
	getrlimit(RLIMIT_NOFILE, &own);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){ own.rlim_max, own.rlim_max });
	int high = fcntl(fd, F_DUPFD_CLOEXEC, USUAL_FILES);
	setrlimit(RLIMIT_NOFILE, &own);
	close(fd);
	errno = EMFILE;
	return high;
}

int watch(const char *path)
{
	int fd = watched < COUNT(files) ? open_watched(path) : (errno = EMFILE, -1);

	if (fd < 0) {
		blind |= errno != EACCES && errno != ENOENT; /* what cannot be read is not in the record either */
		return errno;
	}
	files[watched].fd = fd;
	files[watched++].digest = digest_of(fd);
	return 0;
}

/* Since the last call. */
bool watched_changed(void)
{
	bool changed = blind;

	for (size_t at = 0; at < watched; at++) {
		unsigned long digest = digest_of(files[at].fd);
		changed |= digest != files[at].digest;
		files[at].digest = digest;
	}
	return changed;
}

void unwatch(void)
{
	while (watched)
		close(files[--watched].fd);
	blind = false;
}
