/*
 * The helper runs on the machine under test. It is mechanism only: it holds no expectation and no verdict.
 * All its memory is static, so it can answer and restore when nothing more can be committed.
 * docs/architecture.md describes the protocol.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

_Static_assert(sizeof(long) == 8, "the helper needs a 64-bit target");

/* ppc64le and s390x have only the general call. Its last argument, left 0, means no time limit. */
#ifndef SYS_semop
#define SYS_semop SYS_semtimedop
#endif

#define COUNT(array) (sizeof(array) / sizeof(*(array)))
#define IS(a, b) (!strcmp(a, b))
#define MAX_WORDS 256
#define MAX_VALUE 4096 /* bytes of a tunable's text */

enum { HEARTBEAT = 1, ABORT = 2, END_OF_REQUEST = 4 };
/* Beside the kernel's errno values. */
enum { EBADSTEP = 5000, EDIED, EMISMATCH };

struct result {
	long value;
	int error;
};
#define OK(value) ((struct result){ (value), 0 })
#define FAILED(error) ((struct result){ 0, (error) })

/* channel.c: the byte stream on descriptors 0 and 1 */
extern bool aborted, holding_output;
extern volatile sig_atomic_t stopping;
extern long patience_ms;
long now_ms(void);
void channel_reset(void);
bool wait_for(int fd, short events, long ms);
char *next_request(void);
void emit_raw(const char *bytes, size_t size);
void emit(const char *bytes, size_t size);
void end_line(const char *format, ...) __attribute__((format(printf, 1, 2)));
void flush(void);
bool may_interject(void);

/* kmsg.c: the kernel's log */
struct result follow_log(long first);
void forget_log(void);
int log_source(void);
bool log_piles_up(void);
bool collect_log(void);
bool emit_log(void);
void catch_up_with_log(long backlogs);

/* text.c: words, escapes and arithmetic */
int split(char *line, char **words);
size_t escape(char *out, const char *bytes, size_t size, bool spaces);
size_t unescape(char *word);
bool evaluate(const char *expression, long round, long *value);

/* names.c: what the headers say */
bool find_constant(const char *name, size_t length, long *value);
bool find_syscall(const char *name, long *number);
const char *error_name(int error);

/* files.c */
int read_text(const char *path, char *out, size_t size);
int write_bytes(const char *path, const char *bytes, size_t size);
int each_entry(int dir, void (*visit)(int dir, const char *name, void *context), void *context);
int each_in(const char *path, void (*visit)(int dir, const char *name, void *context), void *context);
int remove_tree(int dir, const char *name);

/* glob.c */
void each_match(const char *pattern, void (*visit)(char *path, void *context), void *context);

/* values.c */
bool holds_value(const char *entry);
int read_value(const char *action, const char *path, char *out);
struct result gather(char **patterns, int count);
struct result save_each(const char *action, const char *pattern, const char *except, size_t scope);

/* steps.c: what the helper and its workers both do */
struct result run_step(char **words, int count);
struct result pattern(char **words, bool writing);
void reply(struct result result);

/* children.c */
void become_child(void);
void reap(void);
struct result spawn_worker(long slot);
struct result start_step(long slot, const char *step);
struct result join_worker(long slot, bool *replied);
bool is_working(long slot);
struct result stop_worker(long slot);
struct result run_command(char **words, int count);
int kill_children(void);
_Noreturn void serve_as_worker(void);

/* record.c: the undo list */
extern int record_error;
void claim(const char *holder);
void release(void);
int map_all(size_t least);
size_t record_end(void);
int remember(const char *action, char **words, int count);
int save(const char *action, char **paths, int count, size_t scope);
enum unwinding { FORGET, KEEP_VALUES, SKIP_VALUES, REPLAY };
void unwind(size_t scope, enum unwinding how);

/* undo.c */
enum attempt { FIRST, UNREAD, LAST };
int restore_value(char **words, int count, enum attempt attempt);
int undo(char **words, int count, bool replaying);
void note(const char *what, char **words, int count, const char *found, int error);

/* watch.c */
int watch(const char *path);
bool watched_changed(void);
void unwatch(void);

/* freeze.c */
void freeze(pid_t pid);
void thaw(void);

/* init.c */
void set_up_guest(void);
