/*
 * Another user's program on the machine under test. It asks again and again for all that it was granted at its start.
 * At the end of its input it prints, for each kind of request, how often it asked and how often it was refused.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/klog.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/wait.h>
#include <unistd.h>

enum { NOBODY = 65534, SYSLOG_SIZE = 10, PAUSE_MS = 5 };

static long large, huge, lowest, pipe_bytes;

static long setting(const char *path)
{
	long value = 0;
	FILE *file = fopen(path, "r");

	if (file && fscanf(file, "%ld", &value) != 1)
		value = 0;
	if (file)
		fclose(file);
	return value;
}

static bool maps(long address, long bytes, int flags)
{
	void *area = mmap((void *)address, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
	return area != MAP_FAILED && !munmap(area, bytes);
}

static bool program(void)
{
	int status;
	pid_t child = fork();

	if (child == 0) {
		execl("/proc/self/exe", "bystander", "exit", NULL);
		_exit(1);
	}
	return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

static bool large_pipe(void)
{
	int ends[2];

	if (pipe(ends))
		return false;
	bool granted = fcntl(ends[0], F_SETPIPE_SZ, pipe_bytes) >= 0;
	return !close(ends[0]) && !close(ends[1]) && granted;
}

static bool file_limit(void)
{
	struct rlimit limit;
	return !getrlimit(RLIMIT_NOFILE, &limit) && !setrlimit(RLIMIT_NOFILE, &limit);
}

static bool page(void) { return maps(0, 1, 0); }
static bool large_mapping(void) { return maps(0, large, 0); }
static bool low_mapping(void) { return maps(lowest, 1, MAP_FIXED); }
static bool huge_page(void) { return maps(0, huge, MAP_HUGETLB); }
static bool file(void) { return !close(open("/", O_RDONLY)); }
static bool kernel_log(void) { return klogctl(SYSLOG_SIZE, NULL, 0) >= 0; }
static bool fault_handler(void) { return !close(syscall(SYS_userfaultfd, 0)); }

#define PROBE(name) { #name, name, 0, 0 }
static struct {
	const char *name;
	bool (*ask)(void);
	long asked, refused;
} probes[] = {
	PROBE(program), PROBE(page), PROBE(large_mapping), PROBE(low_mapping), PROBE(huge_page), PROBE(file),
	PROBE(file_limit), PROBE(large_pipe), PROBE(kernel_log), PROBE(fault_handler),
};
#define EACH(at) for (size_t at = 0; at < sizeof(probes) / sizeof(*probes); at++)

int main(int argc, char **argv)
{
	struct sysinfo machine;

	(void)argv;
	if (argc > 1)
		return 0;
	if (sysinfo(&machine) || (!getuid() && (setgid(NOBODY) || setuid(NOBODY))))
		return 1;
	huge = (long)getpagesize() * getpagesize() / sizeof(long); /* what one page table maps */
	lowest = setting("/proc/sys/vm/mmap_min_addr");
	pipe_bytes = setting("/proc/sys/fs/pipe-max-size");
	/* Half of what it can have, as in mode 2 the test's own processes need a little too. */
	for (large = 8 * machine.totalram * machine.mem_unit; large > 1 && !maps(0, 2 * large, 0);)
		large /= 2;
	EACH(at)
		probes[at].asked = probes[at].ask();
	puts("ready");
	fflush(stdout);
	while (poll(&(struct pollfd){ 0, POLLIN, 0 }, 1, PAUSE_MS) <= 0)
		EACH(at)
			if (probes[at].asked) {
				probes[at].asked++;
				probes[at].refused += !probes[at].ask();
			}
	EACH(at)
		printf("%s %ld %ld\n", probes[at].name, probes[at].asked, probes[at].refused);
	return 0;
}
