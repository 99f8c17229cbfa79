/* What each entry of the record means. Every action is harmless when its object is gone or was never made. */
#include "helper.h"
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/swap.h>

#define KSM "/sys/kernel/mm/ksm/"
#define CGROUP_PATIENCE_MS 10000
#define AWAIT_PATIENCE_MS 3000 /* an OOM victim holds on to its cgroup for 2 s */

/* Tells the controller of something `restored` or `stuck`. */
void note(const char *what, char **words, int count, const char *found, int error)
{
	emit(found, strlen(found) + 1);
	for (int at = 0; at < count; at++)
		emit(words[at], strlen(words[at]) + 1);
	end_line("%s %s", what, error_name(error));
}

static int write_value(const char *path, const char *value)
{
	static char text[MAX_VALUE + 2];
	return write_bytes(path, text, snprintf(text, sizeof(text), "%.*s\n", MAX_VALUE, value));
}

/* Takes PATH VALUE pairs. */
static int compare(const char *action, char **pairs, int count, char *found)
{
	for (int at = 0; at < count; at += 2) {
		int error = read_value(action, pairs[at], found);
		if (error || !IS(found, pairs[at + 1]))
			return error ? error : EMISMATCH;
	}
	return 0;
}

/* The rules of merging can change only while nothing is merged, as was so when they were changed. */
static int write_unmerged(const char *path, const char *value)
{
	char run[16];
	int error = read_text(KSM "run", run, sizeof(run));

	if (error || (error = write_value(KSM "run", "2")))
		return error;
	error = write_value(path, value);
	write_value(KSM "run", run);
	return error;
}

/* While KSM's advisor is on, the size of a batch is the kernel's to choose. */
static bool is_advised(const char *path)
{
	char mode[64];
	return IS(path, KSM "pages_to_scan") && !read_text(KSM "advisor_mode", mode, sizeof(mode)) && !strstr(mode, "[none]");
}

/* Of a ratio and an amount that clear each other, the active one is written. */
static int write_back(const char *action, char **pairs, int count, bool unread)
{
	static char found[MAX_VALUE];
	char **active = count == 4 && !IS(pairs[3], "0") ? pairs + 2 : pairs;
	int error = write_value(active[0], active[1]);

	if (error == EBUSY && !strncmp(active[0], KSM, strlen(KSM)))
		error = write_unmerged(active[0], active[1]);
	if (unread)
		return EAGAIN;
	if (count == 4 && !error && compare(action, pairs, count, found)) {
		/* dirty_ratio clears dirty_bytes only when it changes, and a faulty kernel may not clear at all. */
		write_value(pairs[2], pairs[3]);
		write_value(pairs[0], "100");
		write_value(pairs[0], pairs[1]);
		error = write_value(active[0], active[1]);
	}
	return error ? error : compare(action, pairs, count, found);
}

/* A value that had changed is told as `restored` at once, and as `stuck` too if the last attempt fails. */
int restore_value(char **words, int count, enum attempt attempt)
{
	static char found[MAX_VALUE];

	if (attempt != UNREAD && !compare(words[0], words + 1, count - 1, found))
		return 0;
	if (access(words[1], F_OK) && errno == ENOENT)
		return 0; /* it went with its module, disk, process, interface or cgroup */
	if (is_advised(words[1]))
		return 0;
	if (attempt == FIRST)
		note("restored", words, count, found, 0);
	int error = write_back(words[0], words + 1, count - 1, attempt == UNREAD);
	if (error && attempt == LAST)
		note("stuck", words, count, found, error);
	return error;
}

static int remove_cgroup(const char *path)
{
	static char procs[MAX_VALUE + 16], pids[MAX_VALUE];

	snprintf(procs, sizeof(procs), "%s/cgroup.procs", path);
	for (long deadline = now_ms() + CGROUP_PATIENCE_MS; rmdir(path); wait_for(-1, 0, 5)) {
		if (errno != EBUSY || now_ms() > deadline)
			return errno;
		read_text(procs, pids, sizeof(pids));
		/* Only the first pid is sure to be whole when the list is long. */
		if (atoi(pids) > 1 && atoi(pids) != getpid())
			kill(atoi(pids), SIGKILL);
	}
	return 0;
}

/* Gives the kernel time for what it does in the background, such as freeing a removed cgroup. It need never be done. */
static int await_text(const char *path, const char *wanted)
{
	static char text[MAX_VALUE];

	for (long deadline = now_ms() + AWAIT_PATIENCE_MS; now_ms() < deadline; wait_for(-1, 0, 5)) {
		int error = read_text(path, text, sizeof(text));
		if (error || strstr(text, wanted))
			return error;
	}
	return 0;
}

static void kill_if_marked(int dir, const char *name, void *mark)
{
	static char environment[32768];
	char path[300];

	snprintf(path, sizeof(path), "%s/environ", name);
	int fd = atoi(name) > 1 ? openat(dir, path, O_RDONLY | O_CLOEXEC) : -1;
	ssize_t size = read(fd, environment, sizeof(environment));
	close(fd);
	if (size > 0 && memmem(environment, size, mark, strlen(mark) + 1))
		kill(atoi(name), SIGKILL);
}

static int remove_ipc(const char *kind, key_t key)
{
	int id = IS(kind, "shm") ? shmget(key, 0, 0) : IS(kind, "msg") ? msgget(key, 0) : semget(key, 0, 0);
	if (id >= 0)
		id = IS(kind, "shm") ? shmctl(id, IPC_RMID, NULL) :
		     IS(kind, "msg") ? msgctl(id, IPC_RMID, NULL) : semctl(id, 0, IPC_RMID);
	return id >= 0 ? 0 : errno == ENOSYS ? ENOENT : errno;
}

static int gone_if_invalid(int outcome)
{
	return !outcome ? 0 : errno == EINVAL ? ENOENT : errno;
}

/* A read-only file system or a lack of privilege refuses the undoing of what it never let happen. */
static bool is_as_it_was(char **words, int count)
{
	static char text[MAX_VALUE];
	struct stat own, parent;

	if (count == 3)
		return IS(words[0], "write") && words[2][0] == '-' && !read_text(words[1], text, sizeof(text)) &&
		       !strstr(text, words[2] + 1); /* a cgroup's controller that is off */
	if (count != 2 || words[1][0] != '/')
		return false;
	if (lstat(words[1], &own))
		return errno == ENOENT || errno == ENOTDIR;
	if (IS(words[0], "swapoff"))
		return !read_text("/proc/swaps", text, sizeof(text)) && !strstr(text, "tunecheck.") && !strstr(text, words[1]);
	snprintf(text, sizeof(text), "%s/..", words[1]);
	return IS(words[0], "umount") && !stat(text, &parent) && own.st_dev == parent.st_dev;
}

static int clean_up(char **words, int count)
{
	if (count == 3 && IS(words[0], "write"))
		return write_value(words[1], words[2]);
	if (count == 3 && IS(words[0], "await"))
		return await_text(words[1], words[2]);
	if (count != 2)
		return EBADSTEP;
	if (IS(words[0], "remove"))
		return remove_tree(AT_FDCWD, words[1]);
	if (IS(words[0], "cgroup"))
		return remove_cgroup(words[1]);
	if (IS(words[0], "umount"))
		return gone_if_invalid(umount2(words[1], MNT_DETACH | UMOUNT_NOFOLLOW));
	if (IS(words[0], "swapoff"))
		return gone_if_invalid(swapoff(words[1]));
	if (IS(words[0], "shm") || IS(words[0], "msg") || IS(words[0], "sem"))
		return remove_ipc(words[0], atoi(words[1]));
	return EBADSTEP;
}

int undo(char **words, int count, bool replaying)
{
	/* While a helper lives, the processes of a command are its descendants. Later, only their mark tells. */
	if (count == 2 && IS(words[0], "marked"))
		return replaying ? each_in("/proc", kill_if_marked, words[1]) : 0;
	int error = clean_up(words, count);
	if (error == ENOENT || (error && is_as_it_was(words, count)))
		return 0;
	if (error || replaying)
		note(error ? "stuck" : "restored", words, count, "", error);
	return error;
}
