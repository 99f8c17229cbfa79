/* Workers and outside commands. The helper is a subreaper, so whatever they leave running becomes its child. */
#include "helper.h"

#define TERM_GRACE_MS 2000
#define KILL_PATIENCE_MS 20000

struct child {
	pid_t pid;
	int to, from, status;
	bool ended, busy;
};

/* Slot 0 is the outside command; the controller numbers the workers. */
static struct child children[512];

static struct child *worker_in(long slot)
{
	return slot > 0 && slot < (long)COUNT(children) ? &children[slot] : NULL;
}

/* Drops what only the helper may have: its shield, its signal handling and its descriptors above 2. */
void become_child(void)
{
	sigset_t none;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	setsid();
	forget_log();
	write_bytes("/proc/self/oom_score_adj", "0", 1);
	for (int number = 1; number < SIGSYS; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
#ifdef SYS_close_range
	if (!syscall(SYS_close_range, 3, ~0u, 0))
		return;
#endif
	for (int fd = 3; fd < 2 * (int)COUNT(children) + 64; fd++)
		close(fd);
}

void reap(void)
{
	int status;
	for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
		for (struct child *child = children; child < children + COUNT(children); child++) {
			if (child->pid == pid && !child->ended) {
				child->ended = true;
				child->status = status;
			}
		}
	}
}

static void await_end(struct child *child)
{
	for (long deadline = now_ms() + KILL_PATIENCE_MS; reap(), !child->ended && now_ms() < deadline;)
		wait_for(-1, 0, 100);
}

static void signal_group(struct child *child, int number)
{
	/* The pid of a reaped child may be someone else's by now. What is left of its group goes in kill_children. */
	if (child->pid && !child->ended && kill(-child->pid, number))
		kill(child->pid, number);
}

static void forget(struct child *child)
{
	if (child->pid) {
		close(child->to);
		close(child->from);
	}
	*child = (struct child){ 0 };
}

/* Forks a child whose output the helper reads. Only a worker has an input. */
static pid_t start_child(struct child *child, bool has_input)
{
	int to[2] = { -1, -1 }, from[2] = { -1, -1 };
	pid_t pid = (has_input && pipe(to)) || pipe(from) ? -1 : fork();
	int error = errno;

	if (pid == 0) {
		dup2(has_input ? to[0] : open("/dev/null", O_RDONLY), 0);
		dup2(from[1], 1);
		dup2(has_input ? open("/dev/null", O_WRONLY) : 1, 2);
		become_child();
		return 0;
	}
	close(to[0]);
	close(from[1]);
	fcntl(from[0], F_SETFL, O_NONBLOCK);
	*child = (struct child){ .pid = pid, .to = to[1], .from = from[0] };
	if (pid < 0)
		forget(child);
	errno = error;
	return pid;
}

/* The child takes the worker's steps from here on. The parent answers the one with which the child exits. */
static struct result descend(void)
{
	int status;
	pid_t child = fork();

	if (child == 0)
		return prctl(PR_SET_PDEATHSIG, SIGKILL), OK(0);
	if (child < 0 || waitpid(child, &status, 0) < 0)
		return FAILED(errno);
	return (struct result){ status, status ? EDIED : 0 };
}

_Noreturn void serve_as_worker(void)
{
	char *words[MAX_WORDS];

	prctl(PR_SET_NAME, "tunecheck-work");
	channel_reset();
	patience_ms = 0;
	reply(OK(getpid()));
	for (char *step; flush(), (step = next_request());) {
		if (IS(step, "exec")) {
			execl("/proc/self/exe", "tunecheck-work", NULL); /* which replies in its turn */
			reply(FAILED(errno));
		} else if (IS(step, "descend")) {
			reply(descend());
		} else {
			reply(run_step(words, split(step, words)));
		}
	}
	_exit(0);
}

/* The new worker is busy with its first reply. */
struct result spawn_worker(long slot)
{
	struct child *worker = worker_in(slot);
	if (!worker || worker->pid)
		return FAILED(EBADSTEP);
	pid_t pid = start_child(worker, true);
	if (pid == 0)
		serve_as_worker();
	worker->busy = pid > 0;
	return pid < 0 ? FAILED(errno) : OK(pid);
}

struct result start_step(long slot, const char *step)
{
	struct child *worker = worker_in(slot);
	if (!worker || !worker->pid || worker->busy)
		return FAILED(EBADSTEP);
	worker->busy = true;
	/* A dead worker shows when it is joined. */
	if (write(worker->to, step, strlen(step)) < 0 || write(worker->to, &(char){ END_OF_REQUEST }, 1) < 0)
		signal_group(worker, SIGKILL);
	return OK(0);
}

bool is_working(long slot)
{
	struct child *worker = worker_in(slot);
	return worker && worker->busy && !wait_for(worker->from, POLLIN, 0);
}

/* Passes the worker's reply on as it comes. If the worker dies instead, the value is its wait status. */
struct result join_worker(long slot, bool *replied)
{
	struct child *worker = worker_in(slot);
	char bytes[4096], ending[128];
	size_t ending_size = 0;

	if (!worker || !worker->busy)
		return FAILED(EBADSTEP);
	while (!aborted && !stopping) {
		if (!wait_for(worker->from, POLLIN, -1))
			continue;
		ssize_t size = read(worker->from, bytes, sizeof(bytes));
		if (size <= 0) {
			worker->busy = false;
			await_end(worker);
			return (struct result){ worker->status, EDIED };
		}
		char *tab = ending_size ? bytes : memchr(bytes, '\t', size);
		emit_raw(bytes, tab ? tab - bytes : size);
		for (; tab && tab < bytes + size && ending_size < sizeof(ending) - 1; tab++)
			ending[ending_size++] = *tab;
		if (ending_size && ending[ending_size - 1] == '\n') {
			emit_raw(ending, ending_size);
			worker->busy = false;
			*replied = true;
			return (struct result){ strtol(ending + 3, NULL, 10), ending[ending_size - 2] != '-' };
		}
	}
	signal_group(worker, SIGKILL);
	return FAILED(ECANCELED);
}

/* Returns once the worker's memory is released. The value is its wait status. */
struct result stop_worker(long slot)
{
	struct child *worker = worker_in(slot);
	if (!worker || !worker->pid)
		return FAILED(EBADSTEP);
	signal_group(worker, SIGKILL);
	await_end(worker);
	struct result result = worker->ended ? OK(worker->status) : FAILED(ETIMEDOUT);
	forget(worker);
	return result;
}

static ssize_t forward_output(int from)
{
	static char bytes[16384];
	ssize_t size = read(from, bytes, sizeof(bytes));

	if (size > 0) {
		emit(bytes, size);
		end_line(">");
		flush();
	}
	return size;
}

/* FOLDER COMMAND NAME=VALUE...: runs `sh -c COMMAND` and streams its output. The value is its wait status. */
struct result run_command(char **words, int count)
{
	struct child *command = children;
	long kill_at = 0;

	for (int at = 0; at < count; at++)
		unescape(words[at]);
	pid_t pid = start_child(command, false);
	if (pid < 0)
		return FAILED(errno);
	if (pid == 0) {
		for (int at = 2; at < count; at++)
			putenv(words[at]);
		bool entered = !chdir(words[0]);
		if (entered)
			execl("/bin/sh", "sh", "-c", words[1], NULL);
		perror(entered ? "/bin/sh" : words[0]);
		_exit(127);
	}
	for (bool open = true; reap(), !command->ended && !(kill_at && now_ms() > kill_at);) {
		if (!kill_at && (aborted || stopping)) {
			signal_group(command, SIGTERM);
			kill_at = now_ms() + TERM_GRACE_MS;
		}
		if (wait_for(open ? command->from : -1, POLLIN, 100))
			open = forward_output(command->from) != 0;
	}
	signal_group(command, SIGKILL);
	/* What the pipe holds by now, and no more: a process that was left behind may go on writing for ever. */
	for (int chunks = 0; chunks < 64 && forward_output(command->from) > 0; chunks++)
		continue;
	struct result result = kill_at ? FAILED(ECANCELED) : OK(command->status);
	forget(command);
	return result;
}

static void kill_if_child(int dir, const char *name, void *unused)
{
	char path[300], stat[1024], *fields;
	int parent, group;

	(void)dir, (void)unused;
	snprintf(path, sizeof(path), "/proc/%s/stat", name);
	if (!atoi(name) || read_text(path, stat, sizeof(stat)) || !(fields = strrchr(stat, ')')))
		return;
	if (sscanf(fields, ") %*c %d %d", &parent, &group) == 2 && parent == getpid() && group > 0) {
		if (group != getpgrp())
			kill(-group, SIGKILL);
		kill(atoi(name), SIGKILL);
	}
}

/* Ends every descendant, and waits until their memory is released. */
int kill_children(void)
{
	long deadline = now_ms() + KILL_PATIENCE_MS;

	for (struct child *child = children; child < children + COUNT(children); child++) {
		signal_group(child, SIGKILL);
		forget(child);
	}
	for (int round = 0;; round++) {
		pid_t pid;
		while ((pid = waitpid(-1, NULL, WNOHANG)) > 0)
			continue;
		if (pid < 0)
			return 0;
		if (now_ms() > deadline)
			return ETIMEDOUT;
		if (round % 8 == 1)
			each_in("/proc", kill_if_child, NULL);
		wait_for(-1, 0, 5);
	}
}
