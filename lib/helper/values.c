/* Tunables' values in the form in which they are written back, and the steps that take many files at once. */
#include "helper.h"

/* Whether an entry of the record starts with one of the actions that hold a value. */
bool holds_value(const char *entry)
{
	return !strncmp(entry, "value ", 6) || !strncmp(entry, "choice ", 7) || !strncmp(entry, "pool ", 5);
}

/* Of `always [madvise] never`, only `madvise` can be written. */
static int take_choice(char *text)
{
	char *open = strchr(text, '['), *close = open ? strchr(open, ']') : NULL;

	if (!close)
		return ENODATA;
	*close = 0;
	memmove(text, open + 1, close - open);
	return 0;
}

/* In sysfs a pool's size counts the surplus pages, which come and go with their users. A write does not. */
static void drop_surplus(const char *path, char *text)
{
	char beside[1024], surplus[32];
	const char *slash = strrchr(path, '/');

	snprintf(beside, sizeof(beside), "%.*s/surplus_hugepages", slash ? (int)(slash - path) : 0, path);
	if (!read_text(beside, surplus, sizeof(surplus)))
		snprintf(text, MAX_VALUE, "%ld", atol(text) - atol(surplus));
}

int read_value(const char *action, const char *path, char *out)
{
	int error = read_text(path, out, MAX_VALUE);

	if (!error && IS(action, "pool"))
		drop_surplus(path, out);
	return !error && IS(action, "choice") ? take_choice(out) : error;
}

static void emit_file(char *path, void *unused)
{
	static char text[MAX_VALUE];
	int error = read_text(path, text, sizeof(text));

	(void)unused;
	if (error == ENOENT)
		return;
	emit(path, strlen(path) + 1);
	emit("=", !error);
	emit(error ? "" : text, error ? 1 : strlen(text) + 1);
}

/* Two fields for each file that exists: its path, then `=` and its text, or nothing if it cannot be read. */
struct result gather(char **patterns, int count)
{
	for (int at = 0; at < count; at++)
		each_match(patterns[at], emit_file, NULL);
	return OK(0);
}

struct saving {
	const char *action, *except;
	size_t scope;
	struct result result;
};

static void save_match(char *path, void *context)
{
	struct saving *saving = context;

	if (saving->result.error || IS(path, saving->except) || access(path, W_OK))
		return;
	int error = save(saving->action, &path, 1, saving->scope);
	saving->result.value += !error;
	saving->result.error = error == ENOENT ? 0 : error; /* an interface may go at any moment */
}

/* Saves every match but one that could be written back. The value is their count. */
struct result save_each(const char *action, const char *pattern, const char *except, size_t scope)
{
	struct saving saving = { action, except, scope, OK(0) };

	each_match(pattern, save_match, &saving);
	return saving.result;
}
