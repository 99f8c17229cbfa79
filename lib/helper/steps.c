/* The steps that the helper and its workers both carry out. A step emits its data and returns its result. */
#include "helper.h"
#include <setjmp.h>

static _Alignas(16) char scratch[128 * 1024];

static struct result from_errno(long value)
{
	return value == -1 ? FAILED(errno) : OK(value);
}

/* The controller gives arguments in the usual order on every architecture. */
static long system_call(long number, long a[6])
{
#ifdef __s390x__
	if (number == SYS_mmap)
		return syscall(number, a);
	if (number == SYS_clone)
		return syscall(number, a[1], a[0], a[2], a[3], a[4]);
#endif
	return syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

/*
 * NAME ARGUMENT...: a system call. An argument is an expression, text (passed by address), `>N` (N bytes that
 * come back as data) or `_N` (N zero bytes). When repeated, the value is the count of calls that succeeded.
 */
static struct result call(char **words, int count, long times)
{
	long number, base[6] = { 0 }, stride[6] = { 0 }, returned[6] = { 0 }, a[6];
	size_t used = 0;

	if (count > 7 || !find_syscall(words[0], &number))
		return FAILED(EBADSTEP);
	for (int at = 0; at < count - 1; at++) {
		char *word = words[at + 1], kind = *word;
		if (kind != '"' && kind != '>' && kind != '_') {
			if (!evaluate(word, 0, &base[at]) || (times > 1 && !evaluate(word, 1, &stride[at])))
				return FAILED(EBADSTEP);
			stride[at] = times > 1 ? stride[at] - base[at] : 0;
			continue;
		}
		size_t size = kind == '"' ? unescape(word) : strtoul(word + 1, NULL, 10);
		if (size >= sizeof(scratch) - used)
			return FAILED(EBADSTEP);
		base[at] = (long)memset(scratch + used, 0, size + 1);
		memcpy(scratch + used, word, kind == '"' ? size : 0);
		returned[at] = kind == '>' ? size : 0;
		used += (size + 16) & ~15ul;
	}

	struct result result = OK(0);
	long done = 0;
	for (; done < labs(times); done++) {
		for (int at = 0; at < 6; at++)
			a[at] = base[at] + done * stride[at];
		if ((result = from_errno(system_call(number, a))).error)
			break;
		if (done % 32 == 31)
			catch_up_with_log(1);
	}
	for (int at = 0; at < 6; at++)
		emit((char *)base[at], returned[at]);
	return times < 0 ? result : (struct result){ done, result.error };
}

/* Emits what a descriptor has, up to a limit. /dev/kmsg says EPIPE where records were overwritten. */
static struct result drain(int fd, long limit)
{
	long total = 0;
	while (total < limit) {
		ssize_t size = read(fd, scratch, limit - total < 16384 ? limit - total : 16384);
		if (size == 0 || (size < 0 && errno == EAGAIN))
			break;
		if (size < 0 && errno != EPIPE)
			return FAILED(errno);
		if (size > 0) {
			emit(scratch, size);
			total += size;
		}
	}
	return OK(total);
}

static struct result read_file(const char *path, long limit)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	struct result result = fd < 0 ? FAILED(errno) : drain(fd, limit);

	close(fd);
	return result;
}

static struct result write_file(const char *path, char *word)
{
	long value;
	if (*word == '"')
		return FAILED(write_bytes(path, word, unescape(word)));
	if (!evaluate(word, 0, &value))
		return FAILED(EBADSTEP);
	return (struct result){ value, write_bytes(path, scratch, sprintf(scratch, "%ld\n", value)) };
}

/* The number after a label at the start of a line, for later steps of the request to compute with. */
static struct result read_number(const char *path, const char *label)
{
	int error = read_text(path, scratch, 16384);
	for (char *rest = scratch, *line; !error && (line = strsep(&rest, "\n"));)
		if (!strncmp(line, label, strlen(label)))
			return OK(strtoul(line + strlen(label), NULL, 10));
	return FAILED(error ? error : ENODATA);
}

static void emit_entry(int dir, const char *name, void *unused)
{
	struct stat status;
	(void)unused;
	emit(name, strlen(name));
	if (!fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) && S_ISDIR(status.st_mode))
		emit("/", 1);
	emit("", 1);
}

static sigjmp_buf fault;

static void on_fault(int signal)
{
	siglongjmp(fault, signal);
}

/* Reads or writes a byte of each page. The value is the bytes covered; SIGSEGV and SIGBUS become EFAULT. */
static struct result touch(volatile char *start, long size, bool writing)
{
	static volatile long done;
	long page = getpagesize();
	int error = 0;

	signal(SIGSEGV, on_fault);
	signal(SIGBUS, on_fault);
	if (sigsetjmp(fault, true))
		error = EFAULT;
	else
		for (done = 0; done < size; done += page)
			(void)(writing ? start[done] = 1 : start[done]);
	signal(SIGSEGV, SIG_DFL);
	signal(SIGBUS, SIG_DFL);
	return (struct result){ done, error };
}

/* Forks a child that will `stay`, `exit` (and is reaped) or `exec` a fresh program that stays. */
static struct result fork_child(const char *then)
{
	int report[2] = { -1, -1 }, error = 0;

	if (IS(then, "exec") && pipe(report))
		return FAILED(errno);
	pid_t child = fork();
	if (child == 0) {
		if (IS(then, "exit"))
			_exit(0);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		close(0);
		close(1);
		while (IS(then, "stay"))
			pause();
		dup2(report[1], 1);
		execl("/proc/self/exe", "tunecheck-idle", NULL);
		_exit(write(1, &errno, sizeof(errno)) < 0);
	}
	error = child < 0 ? errno : 0;
	close(report[1]);
	/* An exec that is refused memory after its point of no return kills the child without a word. */
	if (child > 0 && IS(then, "exec") && read(report[0], &error, sizeof(error)) <= 0)
		error = ECHILD;
	close(report[0]);
	if (child > 0 && (error || IS(then, "exit")))
		waitpid(child, NULL, 0);
	return error ? FAILED(error) : OK(child);
}

static struct result repeat(char **words, int count, long times)
{
	struct result result = OK(0);

	if (IS(words[0], "call"))
		return call(words + 1, count - 1, times < 0 ? 0 : times);
	if (!IS(words[0], "fork"))
		return FAILED(EBADSTEP);
	while (result.value < times && !(result.error = fork_child(words[1]).error))
		result.value++;
	return result;
}

/* STEP | STEP...: takes steps without text in turn, until one fails. The value counts the whole rounds. */
static struct result cycle(char **words, int count, long times)
{
	for (long done = 0; done < times; done++) {
		for (int start = 0, end = 0; start < count; start = ++end) {
			while (end < count && !IS(words[end], "|"))
				end++;
			int error = run_step(words + start, end - start).error;
			if (error)
				return (struct result){ done, error };
		}
	}
	return OK(times);
}

static char *text(char *word)
{
	unescape(word);
	return word;
}

struct result run_step(char **words, int count)
{
	long a, b;
#define STEP(name, arguments) (count == (arguments) + 1 && IS(words[0], name))

	if (count > 1 && IS(words[0], "call"))
		return call(words + 1, count - 1, -1);
	if (count > 3 && IS(words[0], "repeat") && evaluate(words[1], 0, &a))
		return repeat(words + 2, count - 2, a);
	if (STEP("read", 2) && evaluate(words[2], 0, &a))
		return read_file(text(words[1]), a);
	if (STEP("write", 2))
		return write_file(text(words[1]), words[2]);
	if (STEP("number", 2))
		return read_number(text(words[1]), text(words[2]));
	if (STEP("list", 1))
		return FAILED(each_in(text(words[1]), emit_entry, NULL));
	if (STEP("touch", 3) && evaluate(words[1], 0, &a) && evaluate(words[2], 0, &b))
		return touch((char *)a, b, IS(words[3], "write"));
	if (STEP("fill", 6) || STEP("compare", 6))
		return pattern(words + 1, IS(words[0], "fill"));
	if (count > 2 && IS(words[0], "cycle") && evaluate(words[1], 0, &a))
		return cycle(words + 2, count - 2, a);
	if (STEP("fork", 1))
		return fork_child(words[1]);
	if (STEP("value", 1) && evaluate(words[1], 0, &a))
		return OK(a);
	return FAILED(EBADSTEP);
}

void reply(struct result result)
{
	end_line("= %ld %s", result.value, error_name(result.error));
}
