/* Requests come in on descriptor 0 and replies go out on 1. Every wait also listens to the controller and the kernel. */
#include "helper.h"
#include <stdarg.h>
#include <time.h>

bool aborted, holding_output;
volatile sig_atomic_t stopping;
long patience_ms = 30000; /* the silence after which the controller counts as gone; 0 waits for ever */

static char in[128 * 1024], out[128 * 1024];
static size_t in_used, out_used;
static bool request_complete, heartbeat_due, line_open, flushing;
static long last_heard;

long now_ms(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void channel_reset(void)
{
	in_used = out_used = 0;
	request_complete = heartbeat_due = aborted = holding_output = line_open = flushing = false;
	last_heard = now_ms();
}

static void receive(void)
{
	char bytes[4096];
	ssize_t size = read(0, bytes, sizeof(bytes));

	if (size == 0 || (size < 0 && errno != EAGAIN && errno != EINTR))
		stopping = true;
	last_heard = now_ms();
	for (ssize_t at = 0; at < size; at++) {
		if (bytes[at] == HEARTBEAT) {
			heartbeat_due = true;
		} else if (bytes[at] == ABORT) {
			aborted = true;
		} else if (request_complete || in_used == sizeof(in)) {
			stopping = true; /* not our controller speaking */
		} else {
			request_complete = bytes[at] == END_OF_REQUEST;
			in[in_used++] = request_complete ? 0 : bytes[at];
			aborted = false; /* an abort that came late was meant for the last request */
		}
	}
}

/* Whether a line that nobody asked for can go out now. */
bool may_interject(void)
{
	return !holding_output && !line_open && !flushing;
}

/* Waits until fd is ready, and says so. Returns early on any input or a signal; ms < 0 sets no limit of its own. */
bool wait_for(int fd, short events, long ms)
{
	struct pollfd fds[] = { { fd, events, 0 }, { stopping ? -1 : 0, POLLIN, 0 }, { log_source(), POLLIN, 0 } };
	sigset_t all_allowed;

	if (ms < 0 && (patience_ms || stopping))
		ms = 1000;
	if (log_piles_up())
		ms = 0;
	sigemptyset(&all_allowed);
	int ready = ppoll(fds, 3, ms < 0 ? NULL : &(struct timespec){ ms / 1000, ms % 1000 * 1000000 }, &all_allowed);
	if (fds[1].revents)
		receive();
	else if (ready >= 0 && patience_ms && now_ms() - last_heard > patience_ms)
		stopping = true;
	if (fds[2].revents)
		collect_log();
	if ((heartbeat_due || log_piles_up()) && emit_log())
		flush();
	if (heartbeat_due && !holding_output)
		heartbeat_due = write(1, &(char){ HEARTBEAT }, 1) != 1;
	return fds[0].revents;
}

/* A request runs only once all of it is here, so a cut connection never leaves half of one. NULL means stop. */
char *next_request(void)
{
	in_used = 0;
	request_complete = false;
	while (!request_complete && !stopping)
		wait_for(-1, 0, -1);
	return stopping ? NULL : in;
}

void flush(void)
{
	flushing = true;
	for (size_t done = 0; done < out_used;) {
		ssize_t size = write(1, out + done, out_used - done);
		if (size > 0)
			done += size;
		else if ((errno != EAGAIN && errno != EINTR) || stopping)
			break;
		else
			wait_for(1, POLLOUT, -1);
	}
	out_used = 0;
	flushing = false;
}

void emit_raw(const char *bytes, size_t size)
{
	if (out_used + size > sizeof(out))
		flush();
	memcpy(out + out_used, bytes, size);
	out_used += size;
	if (size)
		line_open = bytes[size - 1] != '\n';
}

void emit(const char *bytes, size_t size)
{
	char escaped[3 * 1024];
	for (size_t at = 0; at < size; at += 1024)
		emit_raw(escaped, escape(escaped, bytes + at, size - at < 1024 ? size - at : 1024, false));
}

/* A line is its data, a tab, and then what the data means. */
void end_line(const char *format, ...)
{
	char ending[128];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(ending, sizeof(ending), format, arguments);
	va_end(arguments);
	emit_raw("\t", 1);
	emit_raw(ending, strlen(ending));
	emit_raw("\n", 1);
}
