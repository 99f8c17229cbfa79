/* The instances of a tunable: paths in which a `*` ends a folder's name and stands for any rest of it. */
#include "helper.h"

struct search {
	char path[1024];
	size_t folder;             /* how much of the path is settled */
	const char *start, *star;  /* the part of the pattern that is being matched */
	void (*visit)(char *path, void *context);
	void *context;
};

static void descend(struct search *search, size_t settled, const char *rest);

static void try_entry(int dir, const char *name, void *context)
{
	struct search *search = context;
	size_t folder = search->folder, size = strlen(name);
	const char *start = search->start, *star = search->star;

	(void)dir;
	if (strncmp(name, start, star - start) || folder + size >= sizeof(search->path))
		return;
	memcpy(search->path + folder, name, size);
	descend(search, folder + size, star + 1);
	search->folder = folder;
	search->start = start;
	search->star = star;
}

static void descend(struct search *search, size_t settled, const char *rest)
{
	const char *star = strchr(rest, '*'), *slash = star ? memrchr(rest, '/', star - rest) : NULL;
	size_t size = slash ? (size_t)(slash + 1 - rest) : strlen(rest);

	if (settled + size >= sizeof(search->path))
		return;
	memcpy(search->path + settled, rest, size);
	search->path[settled + size] = 0;
	if (!slash) {
		search->visit(search->path, search->context);
		return;
	}
	search->folder = settled + size;
	search->start = slash + 1;
	search->star = star;
	each_in(search->path, try_entry, search);
}

/* The file at the end of a path that is visited need not exist. */
void each_match(const char *pattern, void (*visit)(char *path, void *context), void *context)
{
	descend(&(struct search){ .visit = visit, .context = context }, 0, pattern);
}
