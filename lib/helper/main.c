/*
 * Two processes: the helper serves requests, and its parent, the guard, restores if the helper is killed.
 * The guard exists beforehand because a machine that is left starving could not start anything to restore it.
 */
#include "helper.h"
#include <malloc.h>
#include <sys/reboot.h>
#include <sys/utsname.h>

#define MAX_STEPS 4096
#define NO_SCOPE ((size_t)-1)

static struct result results[MAX_STEPS];
static size_t scope = NO_SCOPE; /* where the entries of this request start in the record */

static void end_children(void)
{
	int error = kill_children();
	if (error)
		note("stuck", (char *[]){ "processes" }, 1, "", error);
}

static void undo_all(void)
{
	end_children();
	unwatch();
	unwind(0, FORGET);
}

/* Between outside commands the values stay in the record. Says whether a watched file has changed. */
static bool tidy_up(void)
{
	end_children();
	bool changed = watched_changed();
	unwind(0, changed ? KEEP_VALUES : SKIP_VALUES);
	if (changed)
		watched_changed();
	return changed;
}

static struct result describe(void)
{
	struct utsname names;
	char numbers[128];

	uname(&names);
	snprintf(numbers, sizeof(numbers), "%d %d %d %s", getpagesize(), geteuid(),
		 __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, error_name(record_error));
	const char *fields[] = { numbers, names.release, names.machine, getenv("PATH"), getenv("TMPDIR") };
	for (size_t at = 0; at < COUNT(fields); at++)
		emit(fields[at] ? fields[at] : "", fields[at] ? strlen(fields[at]) + 1 : 1);
	return OK(0);
}

static struct result sleep_ms(long ms)
{
	for (long end = now_ms() + ms, left; (left = end - now_ms()) > 0 && !aborted && !stopping;)
		wait_for(-1, 0, left < 1000 ? left : 1000);
	return aborted || stopping ? FAILED(ECANCELED) : OK(0);
}

/* What is saved from here on is put back at the end of this request. Until then nobody is woken by a reply. */
static struct result open_scope(pid_t controller)
{
	if (scope != NO_SCOPE)
		return OK(0);
	if (controller)
		freeze(controller);
	scope = record_end();
	holding_output = true;
	return OK(0);
}

static char **unescaped(char **words, int count)
{
	for (int at = 0; at < count; at++)
		unescape(words[at]);
	return words;
}

/* ACTION PATH [PATH]. An action other than `-` saves the files too, which the record must not hold yet. */
static int watch_files(char **words, int count)
{
	for (int at = 1; at < count; at++)
		watch(words[at]);
	return IS(words[0], "-") ? 0 : save(words[0], words + 1, count - 1, record_end());
}

static struct result helper_step(char **words, int count, bool *replied)
{
	if (count == 0)
		return FAILED(EBADSTEP);
	const char *name = words[0];
	long number = count == 2 ? atol(words[1]) : 0;
	size_t since = scope == NO_SCOPE ? 0 : scope;

	if (IS(name, "save") && (count == 2 || count == 3))
		return FAILED(save("value", unescaped(words + 1, count - 1), count - 1, since));
	if (IS(name, "save-as") && count == 4) /* ACTION PATH UNLESS */
		return FAILED(atol(words[3]) ? 0 : save(words[1], unescaped(words + 2, 1), 1, since));
	if (IS(name, "save-each") && count == 4) /* ACTION PATTERN EXCEPT */
		return unescaped(words + 2, 2), save_each(words[1], words[2], words[3], since);
	if (IS(name, "defer") && count > 2)
		return unescaped(words + 1, count - 1), FAILED(remember(words[1], words + 2, count - 2));
	if (IS(name, "gather"))
		return gather(unescaped(words + 1, count - 1), count - 1);
	if (IS(name, "spawn")) {
		struct result spawned = spawn_worker(number);
		return spawned.error ? spawned : join_worker(number, replied);
	}
	if (IS(name, "join"))
		return join_worker(number, replied);
	if (IS(name, "working"))
		return OK(is_working(number));
	if (IS(name, "stop"))
		return stop_worker(number);
	if (IS(name, "run") && count > 2)
		return run_command(words + 1, count - 1);
	if (IS(name, "scope"))
		return open_scope(number);
	if (IS(name, "undo"))
		return undo_all(), OK(0);
	if (IS(name, "watch") && (count == 3 || count == 4))
		return FAILED(watch_files(unescaped(words + 1, count - 1), count - 1));
	if (IS(name, "tidy"))
		return OK(tidy_up());
	if (IS(name, "sleep"))
		return sleep_ms(number);
	if (IS(name, "patience"))
		return OK(patience_ms = number);
	if (IS(name, "follow"))
		return follow_log(number);
	if (IS(name, "log"))
		return catch_up_with_log(number), OK(0);
	if (IS(name, "describe"))
		return describe();
	if (IS(name, "quit"))
		return OK(stopping = true);
	return run_step(words, count);
}

/* Replaces each $N with the value of step N. A step that builds on a failed one is cancelled. */
static int substitute(const char *step, char *out, size_t size, long done)
{
	for (char *end = out + size - 32; *step; ) {
		if (out > end)
			return EBADSTEP;
		if (*step != '$') {
			*out++ = *step++;
			continue;
		}
		long index = strtol(step + 1, (char **)&step, 10);
		if (index < 0 || index >= done)
			return EBADSTEP;
		if (results[index].error)
			return ECANCELED;
		out += sprintf(out, "%ld", results[index].value);
	}
	*out = 0;
	return 0;
}

/* WHO STEP: 0 is the helper, N a worker, and N& a worker that is not waited for. */
static struct result perform(const char *line, long done, bool *replied)
{
	static char step[100 * 1024];
	char *words[MAX_WORDS], *rest;
	long slot = strtol(line, &rest, 10);
	bool background = *rest == '&';
	int error = rest[background] == ' ' ? substitute(rest + background + 1, step, sizeof(step), done) : EBADSTEP;

	if (error)
		return FAILED(error);
	if (slot == 0)
		return helper_step(words, split(step, words), replied);
	struct result started = start_step(slot, step);
	return started.error || background ? started : join_worker(slot, replied);
}

/* One step per line. After a step marked with ! has failed, the rest is cancelled. */
static void serve(char *request)
{
	bool cancelled = false;

	for (long done = 0; request && done < MAX_STEPS; done++) {
		char *line = strsep(&request, "\n");
		bool required = *line == '!', replied = false;

		cancelled |= aborted || stopping;
		results[done] = cancelled ? FAILED(ECANCELED) : perform(line + required, done, &replied);
		if (!replied)
			reply(results[done]);
		cancelled |= required && results[done].error;
		catch_up_with_log(1);
	}
	if (scope != NO_SCOPE && (aborted || stopping))
		end_children(); /* what they hold may be more than the old settings leave room for */
	if (scope != NO_SCOPE)
		unwind(scope, FORGET);
	thaw();
	scope = NO_SCOPE;
	holding_output = false;
	emit_log();
	end_line(".");
	flush();
}

static void on_signal(int number)
{
	stopping |= number != SIGCHLD;
}

/* Signals arrive only inside wait_for, so no step is ever cut short by one. */
static void shield(const char *name)
{
	static const int handled[] = { SIGTERM, SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGCHLD };
	sigset_t blocked;

	sigemptyset(&blocked);
	for (size_t at = 0; at < COUNT(handled); at++) {
		sigaddset(&blocked, handled[at]);
		signal(handled[at], on_signal);
	}
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	signal(SIGPIPE, SIG_IGN);
	prctl(PR_SET_NAME, name);
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	write_bytes("/proc/self/oom_score_adj", "-1000", 5);
	mlockall(MCL_CURRENT);
}

static void guard(pid_t helper)
{
	sigset_t none;
	pid_t ended;

	sigemptyset(&none);
	while ((ended = waitpid(-1, NULL, WNOHANG)) != helper && ended >= 0) {
		if (stopping)
			kill(helper, SIGTERM);
		if (!ended)
			sigsuspend(&none);
	}
	stopping = true;
	emit_raw("\n", 1); /* ends a line that the helper left open */
	map_all(0);
	undo_all();
}

int main(int argc, char **argv)
{
	bool is_init = getpid() == 1 && IS(argv[0], "/init");

	if (IS(argv[0], "tunecheck-work"))
		serve_as_worker();
	if (IS(argv[0], "tunecheck-idle") && write(1, &(int){ 0 }, sizeof(int)) > 0)
		for (;;)
			pause();
	/*
	 * As the program of a kernel.core_pattern: notes its pid in a file, and leaves the core for the test to read.
	 * The kernel started it, so it ends by itself if the test does not end it.
	 */
	if (argc > 2 && IS(argv[1], "receive")) {
		alarm(300);
		dprintf(open(argv[2], O_WRONLY | O_APPEND), "%d\n", getpid());
		for (;;)
			pause();
	}
	if (is_init) {
		set_up_guest();
	} else if (argc != 3 || !IS(argv[1], "serve")) {
		fputs("This is tunecheck's helper. tunecheck starts it by itself.\n", stderr);
		return 2;
	}

	fcntl(0, F_SETFL, O_NONBLOCK);
	fcntl(1, F_SETFL, O_NONBLOCK);
	shield("tunecheck-guard");
	channel_reset();
	emit_raw("\ntunecheck-helper\n", 18); /* whatever came before is a login banner */
	claim(is_init ? "the controller of this guest" : argv[2]);
#ifdef __GLIBC__
	malloc_trim(0); /* the C library has left 128 kB of heap committed */
#endif
	mlockall(MCL_CURRENT);
	flush();

	pid_t parent = getpid(), helper = fork();
	if (helper > 0) {
		guard(helper);
	} else {
		shield("tunecheck-help");
		end_line("ready");
		flush();
		for (char *request; (request = next_request());)
			serve(request);
		undo_all();
	}
	if (helper != 0 || getppid() != parent)
		release();
	flush();
	if (is_init && helper != 0)
		reboot(RB_AUTOBOOT);
	return 0;
}
