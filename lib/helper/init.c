/* The helper as a guest's first process: mounts, modules, and the control port on descriptors 0 and 1. */
#include "helper.h"
#include <termios.h>

#define PORT_TRIES 20000

static _Noreturn void give_up(const char *what)
{
	const char *cause = strerror(errno);
	/* Through the kernel's log: the panic that follows would cut short what the console still has queued. */
	dprintf(open("/dev/kmsg", O_WRONLY), "<2>tunecheck: %s: %s\n", what, cause);
	_exit(1);
}

static void load_modules(void)
{
	for (int number = 0;; number++) {
		char path[32];
		snprintf(path, sizeof(path), "/modules/%d", number);
		int fd = open(path, O_RDONLY);
		if (fd < 0)
			return;
		if (syscall(SYS_finit_module, fd, "", 0) && errno != EEXIST)
			perror(path);
		close(fd);
		unlink(path);
	}
}

/* s390x would bring its devices up all at once, and number them by chance. Its command line leaves that to us. */
static void start_channel_devices(void)
{
#ifdef __s390x__
	char path[64];

	for (int number = 0;; number++) {
		snprintf(path, sizeof(path), "/sys/bus/ccw/devices/0.0.%04x/online", number);
		int fd = open(path, O_WRONLY);
		if (fd < 0)
			return;
		dprintf(fd, "1");
		close(fd);
	}
#endif
}

/* The port appears a moment after its driver, and hangs up until the host's side is open. */
static int open_virtio_port(void)
{
	struct pollfd port = { -1, POLLOUT, 0 };

	/* Counted in tries, not by the clock, which runs on while a busy host lets the guest wait. */
	for (int tries = 0; tries < PORT_TRIES; tries++, usleep(1000)) {
		if (port.fd < 0)
			port.fd = open("/dev/vport0p1", O_RDWR);
		if (poll(&port, 1, 0) == 1 && port.revents == POLLOUT)
			return port.fd;
	}
	errno = port.fd < 0 ? ENODEV : ENOTCONN;
	return -1;
}

static int open_second_serial_port(void)
{
	struct termios settings;
	int fd = open("/dev/ttyS1", O_RDWR | O_NOCTTY | O_NONBLOCK);

	if (tcgetattr(fd, &settings))
		return -1;
	cfmakeraw(&settings);
	cfsetspeed(&settings, B115200);
	settings.c_cflag |= CLOCAL;
	return tcsetattr(fd, TCSANOW, &settings) ? -1 : fd;
}

void set_up_guest(void)
{
	bool has_devtmpfs = !mount("dev", "/dev", "devtmpfs", 0, NULL); /* else the initramfs has the few that we need */

	if (mount("proc", "/proc", "proc", 0, NULL))
		give_up("cannot mount /proc (the kernel needs CONFIG_PROC_FS)");
	mount("sys", "/sys", "sysfs", 0, NULL);
	load_modules();
	start_channel_devices();

	bool has_virtio = has_devtmpfs && !access("/sys/bus/virtio/drivers/virtio_console/virtio0", F_OK);
	int port = has_virtio ? open_virtio_port() : open_second_serial_port();
	if (port < 0)
		give_up("no control port (the kernel needs CONFIG_VIRTIO_PCI, CONFIG_VIRTIO_CONSOLE and CONFIG_DEVTMPFS)");
	dup2(port, 0);
	dup2(port, 1);
	close(port);
	setenv("PATH", "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", true);
}
