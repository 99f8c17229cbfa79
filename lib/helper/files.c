/* File access without stdio or opendir, which allocate. Each function returns 0 or an errno. */
#include "helper.h"
#include <dirent.h>

/* Reads a small file in one go, as /proc wants it, and drops its last newline. */
int read_text(const char *path, char *out, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t got = fd < 0 ? -1 : read(fd, out, size - 1);
	int error = got < 0 ? errno : (size_t)got == size - 1 ? EFBIG : 0;

	close(fd);
	out[got <= 0 ? 0 : got - (out[got - 1] == '\n')] = 0;
	return error;
}

int write_bytes(const char *path, const char *bytes, size_t size)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	int error = fd < 0 || write(fd, bytes, size) < 0 ? errno : 0;

	close(fd);
	return error;
}

int each_entry(int dir, void (*visit)(int dir, const char *name, void *context), void *context)
{
	_Alignas(long) char entries[1024];
	long size;

	while ((size = syscall(SYS_getdents64, dir, entries, sizeof(entries))) > 0) {
		for (long at = 0; at < size;) {
			struct dirent *entry = (struct dirent *)(entries + at);
			if (!IS(entry->d_name, ".") && !IS(entry->d_name, ".."))
				visit(dir, entry->d_name, context);
			at += entry->d_reclen;
		}
	}
	return size < 0 ? errno : 0;
}

int each_in(const char *path, void (*visit)(int dir, const char *name, void *context), void *context)
{
	int dir = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int error = dir < 0 ? errno : each_entry(dir, visit, context);

	close(dir);
	return error;
}

static void remove_entry(int dir, const char *name, void *unused)
{
	(void)unused;
	remove_tree(dir, name);
}

static int remove_one(int dir, const char *name)
{
	if (!unlinkat(dir, name, 0) || (errno == EISDIR && !unlinkat(dir, name, AT_REMOVEDIR)))
		return 0;
	return errno;
}

static bool detach(int dir, const char *name)
{
	char path[320];
	snprintf(path, sizeof(path), "/proc/self/fd/%d/%s", dir, name);
	return !umount2(dir == AT_FDCWD ? name : path, MNT_DETACH | UMOUNT_NOFOLLOW);
}

/* A mount inside the tree is detached, never entered: what it shows is not ours to delete. */
int remove_tree(int dir, const char *name)
{
	int error;

	do
		error = remove_one(dir, name);
	while (error == EBUSY && detach(dir, name));
	if (error != ENOTEMPTY && error != EEXIST)
		return error;
	if (geteuid() && fchmodat(dir, name, 0700, 0) && errno == ENOENT)
		return ENOENT; /* after any other error, the folder may still let us in */
	int inner = openat(dir, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	each_entry(inner, remove_entry, NULL);
	close(inner);
	return remove_one(dir, name);
}
