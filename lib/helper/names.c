/* The controller speaks in names, and the numbers come from this architecture's headers. */
#include "helper.h"
#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/mempolicy.h>
#include <linux/reboot.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/msg.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/swap.h>
#include <sys/socket.h>
#include <linux/perf_event.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <linux/if_tun.h>
#include <time.h>

struct name {
	const char *name;
	long value;
};
#define S(name) { #name, SYS_##name }
#define C(name) { #name, name }

/* Only calls that every architecture has: `openat`, not `open`. */
static const struct name syscalls[] = {
	S(mmap), S(munmap), S(mprotect), S(mremap), S(brk), S(madvise), S(mlock), S(munlock), S(mlockall), S(msync),
	S(mincore), S(mbind), S(set_mempolicy), S(memfd_create), S(userfaultfd), S(swapon), S(swapoff),
	S(openat), S(close), S(read), S(write), S(pread64), S(pwrite64), S(lseek), S(dup), S(dup3), S(fcntl), S(ioctl),
	S(pipe2), S(eventfd2), S(ppoll), S(ftruncate), S(fallocate), S(fadvise64), S(fsync), S(sync), S(faccessat),
	S(mkdirat), S(mknodat), S(unlinkat), S(linkat), S(symlinkat), S(readlinkat), S(fchmodat), S(fchownat), S(chdir),
	S(umask), S(mount), S(umount2), S(finit_module),
	S(shmget), S(shmat), S(shmdt), S(shmctl), S(msgget), S(msgsnd), S(msgrcv), S(msgctl), S(semget), S(semop),
	S(semctl),
	S(getpid), S(kill), S(wait4), S(exit_group), S(unshare), S(setns), S(prctl), S(prlimit64), S(personality),
	S(setgroups), S(setresgid), S(setresuid), S(capget), S(capset), S(sched_setaffinity), S(sched_getaffinity),
	S(fchmod), S(fchown), S(getdents64), S(readahead), S(nanosleep), S(clock_gettime), S(getcpu), S(setfsuid), S(sched_yield),
	S(uname), S(sysinfo), S(syslog), S(sethostname), S(setdomainname), S(reboot), S(execve), S(sched_setscheduler),
	S(get_mempolicy), S(utimensat), S(add_key), S(keyctl), S(request_key), S(perf_event_open), S(sched_setattr),
	S(sched_rr_get_interval), S(futex), S(clone), S(getuid), S(getgid), S(inotify_init1), S(inotify_add_watch),
	S(inotify_rm_watch), S(fanotify_init), S(fanotify_mark), S(io_setup), S(io_destroy), S(mq_open), S(mq_unlink),
	S(mq_getsetattr), S(mq_timedsend), S(epoll_create1), S(epoll_ctl), S(socket), S(semtimedop), S(open_tree),
	S(move_mount), S(setfsgid), S(timerfd_create), S(move_pages), S(clock_getres), S(clone3), S(statfs), S(statx),
	S(migrate_pages), S(ptrace), S(bind), S(listen), S(accept4), S(connect), S(sendto), S(recvfrom), S(setsockopt),
	S(getsockopt), S(getsockname), S(shutdown),
};

static const struct name constants[] = {
	C(PROT_NONE), C(PROT_READ), C(PROT_WRITE), C(PROT_EXEC), C(MAP_PRIVATE), C(MAP_SHARED), C(MAP_ANONYMOUS),
	C(MAP_FIXED), C(MAP_FIXED_NOREPLACE), C(MAP_NORESERVE), C(MAP_POPULATE), C(MAP_LOCKED), C(MAP_GROWSDOWN),
	C(MAP_HUGETLB), C(MREMAP_MAYMOVE), C(MREMAP_FIXED), C(MADV_DONTNEED), C(MADV_DONTFORK), C(MADV_MERGEABLE),
	C(MADV_HUGEPAGE), C(MADV_NOHUGEPAGE), C(MCL_CURRENT), C(MCL_FUTURE), C(MS_SYNC), C(MPOL_BIND),
	C(MPOL_INTERLEAVE), C(MPOL_PREFERRED), C(UFFD_API), C(UFFDIO_API), C(UFFDIO_REGISTER),
	C(AT_FDCWD), C(AT_REMOVEDIR), C(O_RDONLY), C(O_WRONLY), C(O_RDWR), C(O_CREAT), C(O_EXCL), C(O_TRUNC),
	C(O_APPEND), C(O_NONBLOCK), C(O_CLOEXEC), C(O_DIRECTORY), C(F_OK), C(R_OK), C(W_OK), C(X_OK), C(SEEK_SET),
	C(SEEK_END), C(F_DUPFD), C(F_GETPIPE_SZ), C(F_SETPIPE_SZ), C(S_IFIFO), C(S_IFREG), C(EFD_NONBLOCK), C(POLLIN),
	C(POLLPRI), C(POLLERR), C(POSIX_FADV_DONTNEED), C(FALLOC_FL_KEEP_SIZE), C(FALLOC_FL_PUNCH_HOLE),
	C(FS_IOC_SETFLAGS), C(FS_NOCOW_FL), C(MS_RDONLY), C(MS_BIND), C(MS_REC), C(MS_PRIVATE), C(MNT_DETACH),
	C(IPC_PRIVATE), C(IPC_CREAT), C(IPC_EXCL), C(IPC_NOWAIT), C(IPC_RMID), C(IPC_SET), C(IPC_STAT), C(SHM_HUGETLB),
	C(SHM_NORESERVE), C(SHM_RDONLY),
	C(SIGKILL), C(SIGTERM), C(SIGSTOP), C(SIGCONT), C(SIGABRT), C(SIGSEGV), C(WNOHANG), C(CLONE_NEWUSER),
	C(CLONE_NEWNS), C(CLONE_NEWIPC), C(CLONE_NEWUTS), C(CLONE_NEWPID), C(CLONE_NEWNET), C(CLONE_NEWCGROUP),
	C(PR_SET_PDEATHSIG), C(PR_SET_DUMPABLE), C(PR_SET_KEEPCAPS), C(PR_SET_NAME), C(PR_SET_THP_DISABLE),
	C(PR_CAPBSET_DROP), C(RLIMIT_AS), C(RLIMIT_DATA), C(RLIMIT_STACK), C(RLIMIT_CORE), C(RLIMIT_NOFILE),
	C(RLIMIT_NPROC), C(RLIMIT_MEMLOCK), C(ADDR_NO_RANDOMIZE), C(ADDR_COMPAT_LAYOUT), C(_LINUX_CAPABILITY_VERSION_3),
	C(CAP_SYS_ADMIN), C(CAP_SYS_RESOURCE), C(CAP_SYS_RAWIO), C(CAP_SYS_PTRACE), C(CAP_SYSLOG), C(CAP_IPC_LOCK),
	C(LINUX_REBOOT_MAGIC1), C(LINUX_REBOOT_MAGIC2), C(LINUX_REBOOT_CMD_RESTART), C(MADV_DONTDUMP), C(SHM_REMAP),
	C(SHM_RND), C(SCHED_FIFO), C(MPOL_F_NODE), C(MPOL_F_ADDR), C(MS_LAZYTIME), C(MS_STRICTATIME), C(MADV_PAGEOUT),
	C(PERF_EVENT_IOC_PERIOD), C(SCHED_RR), C(SCHED_OTHER), C(RLIMIT_CPU), C(RLIMIT_SIGPENDING), C(O_NOCTTY),
	C(S_IFCHR), C(CLOCK_MONOTONIC), C(CLOCK_REALTIME), C(SIGCHLD), C(F_SETLEASE), C(F_GETLEASE), C(F_SETSIG),
	C(F_NOTIFY), C(F_RDLCK), C(F_WRLCK), C(F_UNLCK), C(DN_CREATE), C(O_PATH), C(O_NOFOLLOW), C(AT_EMPTY_PATH),
	C(AT_SYMLINK_FOLLOW), C(IPC_INFO), C(SHM_INFO), C(MS_MOVE), C(MS_SHARED), C(MS_SLAVE), C(MS_REMOUNT),
	C(PR_GET_DUMPABLE), C(RLIMIT_MSGQUEUE), C(AF_UNIX), C(SOCK_DGRAM), C(CLOCK_MONOTONIC_COARSE),
	C(MADV_UNMERGEABLE), C(CLOCK_PROCESS_CPUTIME_ID), C(MCL_ONFAULT), C(AF_INET), C(AF_INET6), C(AF_NETLINK),
	C(SOCK_STREAM), C(SOCK_RAW), C(SOCK_NONBLOCK), C(SOL_SOCKET), C(SO_RCVBUF), C(SO_SNDBUF), C(SO_RCVBUFFORCE),
	C(SO_SNDBUFFORCE), C(SO_RCVLOWAT), C(SO_LINGER), C(SO_REUSEADDR), C(SO_REUSEPORT), C(SO_KEEPALIVE), C(SO_ERROR),
	C(SO_BUSY_POLL), C(MSG_OOB), C(MSG_EOR), C(MSG_FASTOPEN), C(MSG_NOSIGNAL), C(TUNSETIFF), C(IPPROTO_IP),
	C(IPPROTO_IPV6), C(IPPROTO_TCP), C(IP_TTL), C(IP_MTU), C(IP_ADD_MEMBERSHIP), C(IP_ADD_SOURCE_MEMBERSHIP),
	C(IP_MSFILTER), C(MCAST_MSFILTER), C(IPV6_V6ONLY), C(IPV6_UNICAST_HOPS), C(TCP_NODELAY), C(TCP_MAXSEG),
	C(TCP_INFO), C(TCP_CONGESTION), C(TCP_KEEPIDLE), C(TCP_KEEPINTVL), C(TCP_KEEPCNT), C(TCP_SYNCNT),
	C(TCP_LINGER2), C(TCP_WINDOW_CLAMP), C(TCP_FASTOPEN), C(TCP_FASTOPEN_CONNECT), C(SO_MARK),
};

static const struct name errors[] = {
	{ "-", 0 }, C(EBADSTEP), C(EDIED), C(EMISMATCH), C(EPERM), C(ENOENT), C(ESRCH), C(EINTR), C(EIO), C(ENXIO),
	C(E2BIG), C(ENOEXEC), C(EBADF), C(ECHILD), C(EAGAIN), C(ENOMEM), C(EACCES), C(EFAULT), C(EBUSY), C(EEXIST),
	C(EXDEV), C(ENODEV), C(ENOTDIR), C(EISDIR), C(EINVAL), C(ENFILE), C(EMFILE), C(ENOTTY), C(ETXTBSY), C(EFBIG),
	C(ENOSPC), C(ESPIPE), C(EROFS), C(EPIPE), C(EDOM), C(ERANGE), C(ENAMETOOLONG), C(ENOSYS), C(ENOTEMPTY), C(ELOOP),
	C(ENOMSG), C(EIDRM), C(ENODATA), C(EPROTO), C(EOVERFLOW), C(EUSERS), C(EOPNOTSUPP), C(ETIMEDOUT), C(EDQUOT),
	C(ECANCELED), C(EDEADLK), C(ENOKEY), C(EKEYREVOKED), C(EKEYEXPIRED), C(EADDRINUSE), C(EADDRNOTAVAIL),
	C(EINPROGRESS), C(ECONNREFUSED), C(ECONNRESET), C(ENETUNREACH), C(EHOSTUNREACH), C(EAFNOSUPPORT), C(ENOBUFS),
	C(EMSGSIZE), C(ENOPROTOOPT), C(EPROTONOSUPPORT), C(ENOTCONN),
};

static bool find(const struct name *table, size_t count, const char *name, size_t length, long *value)
{
	for (const struct name *entry = table; entry < table + count; entry++) {
		if (*entry->name == *name && !strncmp(entry->name, name, length) && !entry->name[length]) {
			*value = entry->value;
			return true;
		}
	}
	return false;
}

bool find_constant(const char *name, size_t length, long *value)
{
	return find(constants, COUNT(constants), name, length, value);
}

bool find_syscall(const char *name, long *number)
{
	return find(syscalls, COUNT(syscalls), name, strlen(name), number);
}

const char *error_name(int error)
{
	static char unnamed[24];
	for (size_t at = 0; at < COUNT(errors); at++)
		if (errors[at].value == error)
			return errors[at].name;
	snprintf(unnamed, sizeof(unnamed), "errno-%d", error);
	return unnamed;
}
