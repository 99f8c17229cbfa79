/*
 * The undo list. For root it is a shared mapping of a file, so it outlives a SIGKILL, and adding to it needs
 * no memory until it is full and doubles.
 * The lock on its folder keeps two runs apart. docs/safety.md describes the format.
 */
#include "helper.h"
#include <sys/file.h>

#define FOLDER "/run/tunecheck"
#define FILE_NAME FOLDER "/restore"
#define MAGIC "tunecheck-restore "
#define VERSION "2 "
#define FIRST_VERSION "1 " /* lacks some actions, and is otherwise the same */
#define FIRST_SIZE (128 * 1024)
#define LOCK_PATIENCE_MS 3000 /* a helper whose controller has just died needs a moment to restore and leave */

enum { PENDING = '+', DONE = '-', AGAIN = '?', STUCK = '!' };

int record_error; /* why the list is only in memory */
static char *record;
static size_t mapped = FIRST_SIZE;
static char line[3 * 3 * MAX_VALUE];

size_t record_end(void)
{
	static size_t end; /* where it was last, so that a long record is not searched for each entry */

	while (end && !record[end - 1])
		end--;
	return end += strnlen(record + end, mapped - end);
}

/* Maps the whole file, which another process may have extended, after extending it to `least` bytes. */
int map_all(size_t least)
{
	struct stat file;

	if (record_error)
		return ENOSPC;
	int fd = open(FILE_NAME, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
	int error = fd < 0 ? errno : least ? posix_fallocate(fd, 0, least) : 0;
	if (!error && !fstat(fd, &file) && (size_t)file.st_size > mapped) {
		char *moved = mremap(record, mapped, file.st_size, MREMAP_MAYMOVE);
		if (moved == MAP_FAILED) {
			error = errno;
		} else {
			record = moved;
			mapped = file.st_size;
		}
	}
	close(fd);
	return error;
}

/* Returns the locked folder, or -1. The last holder removes the folder, so a lock counts only while it is linked. */
static int lock_folder(void)
{
	for (long deadline = now_ms() + LOCK_PATIENCE_MS;; usleep(20000)) {
		struct stat locked, named;
		if (mkdir(FOLDER, 0700) && errno != EEXIST)
			return -1;
		int dir = open(FOLDER, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
		if (dir < 0 && errno != ENOENT)
			return -1;
		if (!flock(dir, LOCK_EX | LOCK_NB) && !fstat(dir, &locked) && !stat(FOLDER, &named) &&
		    locked.st_ino == named.st_ino)
			return dir;
		close(dir);
		errno = EBUSY;
		if (now_ms() > deadline)
			return -1;
	}
}

static int map_record(void)
{
	int fd = lock_folder() < 0 ? -1 : open(FILE_NAME, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	int error = fd < 0 ? errno : posix_fallocate(fd, 0, mapped);

	if (!error && (record = mmap(NULL, mapped, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)) == MAP_FAILED)
		error = errno;
	close(fd);
	return error;
}

static _Noreturn void refuse(const char *why, const char *detail)
{
	emit(detail, strlen(detail));
	end_line("refused %s", why);
	flush();
	_exit(3);
}

/* Takes the machine, and first puts back what an earlier helper of this boot could not. */
void claim(const char *holder)
{
	char header[128] = MAGIC VERSION;

	record_error = geteuid() ? EACCES : map_record();
	if (record_error == EBUSY) {
		read_text(FOLDER "/holder", line, MAX_VALUE);
		refuse("held", line);
	}
	if (record_error)
		record = mmap(NULL, mapped, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (record == MAP_FAILED || (!record_error && map_all(0)))
		refuse("memory", "");
	if (!strncmp(record, MAGIC FIRST_VERSION, strlen(header)))
		memcpy(record, header, strlen(header));
	if (*record && strncmp(record, header, strlen(header)))
		refuse("version", FILE_NAME);
	if (!record_error) {
		int fd = open(FOLDER "/holder", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
		dprintf(fd, "%s (helper pid %d)", holder, getpid());
		close(fd);
	}

	read_text("/proc/sys/kernel/random/boot_id", header + strlen(header), 64);
	strcat(header, "\n");
	if (strncmp(record, header, strlen(header)))
		strncpy(record, header, mapped); /* nothing of another boot applies */
	memset(record + record_end(), 0, mapped - record_end()); /* an entry that was half written */
	unwind(0, REPLAY);
}

/* The record stays while it holds something that could not be put back. */
void release(void)
{
	if (record_error)
		return;
	unlink(FOLDER "/holder");
	if (!strchr(record, '\n')[1])
		unlink(FILE_NAME);
	rmdir(FOLDER);
}

static size_t append_word(size_t size, const char *word)
{
	line[size++] = ' ';
	line[size++] = '"';
	return size + escape(line + size, word, strlen(word), true);
}

int remember(const char *action, char **words, int count)
{
	size_t end = record_end(), size = snprintf(line, 32, "%.16s", action);

	for (int at = 0; at < count; at++) {
		if (size + 3 * strlen(words[at]) + 4 > sizeof(line))
			return E2BIG;
		size = append_word(size, words[at]);
	}
	line[size++] = '\n';
	if (end + size + 2 > mapped && (map_all(2 * mapped) || end + size + 2 > mapped))
		return ENOSPC;
	/* The first byte goes last: whenever the helper dies, an entry is whole or absent. */
	memcpy(record + end + 1, line, size);
	__atomic_store_n(record + end, PENDING, __ATOMIC_RELEASE);
	return 0;
}

/* Remembers the value of a file, or of a pair that clear each other, unless this scope has it already. */
int save(const char *action, char **paths, int count, size_t scope)
{
	static char values[2][MAX_VALUE];
	char *words[4];

	if (strlen(paths[0]) > MAX_VALUE)
		return ENAMETOOLONG;
	size_t size = append_word(snprintf(line, 32, "+%.16s", action), paths[0]);
	line[size++] = ' ';
	if (memmem(record + scope, record_end() - scope, line, size))
		return 0;
	for (int at = 0; at < count; at++) {
		int error = read_value(action, paths[at], values[at]);
		if (error == ENOENT && at == 1) {
			count = 1; /* an old kernel has the ratio alone */
			break;
		}
		if (error)
			return error;
		words[2 * at] = paths[at];
		words[2 * at + 1] = values[at];
	}
	/* Root must not change what a killed helper could not put back. */
	return record_error && !geteuid() ? record_error : remember(action, words, 2 * count);
}

static bool is_due(char state, enum unwinding how, enum attempt attempt)
{
	return state == AGAIN || (attempt == FIRST && (state == PENDING || (state == STUCK && how == REPLAY)));
}

/* Goes from the end back to `scope`, and says whether a value is left to try again. */
static bool walk(size_t scope, enum unwinding how, enum attempt attempt)
{
	char *words[MAX_WORDS];
	bool last = true, again = false;

	for (char *end = record + record_end(), *start; end > record + scope; end = start) {
		if (!(start = memrchr(record, '\n', end - 1 - record)))
			break; /* the header */
		size_t size = end - ++start;
		bool is_value = holds_value(start + 1), skipped = how == SKIP_VALUES && is_value;
		if (!skipped && size > 2 && size < sizeof(line) && is_due(*start, how, attempt)) {
			memcpy(line, start + 1, size - 2);
			line[size - 2] = 0;
			int count = split(line, words);
			for (int at = 1; at < count; at++)
				unescape(words[at]);
			if ((count == 3 || count == 5) && is_value) {
				if (restore_value(words, count, attempt))
					*start = attempt == LAST ? STUCK : AGAIN;
				else
					*start = how == KEEP_VALUES ? PENDING : DONE;
			} else {
				*start = undo(words, count, how == REPLAY) ? STUCK : DONE;
			}
			again |= *start == AGAIN;
		}
		/* An entry leaves the record only once it is undone. */
		if ((last = last && *start == DONE)) {
			__atomic_store_n(start, 0, __ATOMIC_RELEASE);
			memset(start, 0, size);
		}
	}
	return again;
}

/*
 * Some tunables bound each other (sched_rt_runtime_us and its period), and some forget a write when they are read
 * while another is off (watchdog and soft_watchdog). So values that fail are all written again before any is read.
 */
void unwind(size_t scope, enum unwinding how)
{
	for (enum attempt attempt = FIRST; walk(scope, how, attempt) && attempt != LAST;)
		attempt++;
}
