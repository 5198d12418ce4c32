/* The host as a board, for sanitizers and power cuts. The line is standard input and output.
 *
 *     trustee-host FLASH [OPERATION BYTES head|tail|scatter]
 *
 * The optional arguments cut the power in that flash operation, with exit status 3. Writes fail
 * while the file FLASH.readonly exists. A file FLASH.keys of 64 bytes gives it sealing keys.
 * Images are checked and stored as on any board, but the core that then runs is the one linked in
 * here, and nothing is protected from it.
 */
#define _DEFAULT_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "flash.h"

static jmp_buf restart;
static enum boot_reason restart_reason = POWER_ON;
static char readonly_path[4096];

_Noreturn void host_power_cut(void)
{
    fflush(stdout);
    _exit(3);
}

bool host_flash_writable(void)
{
    return access(readonly_path, F_OK) != 0;
}

bool board_entropy(uint8_t samples[ENTROPY_SIZE])
{
    return getentropy(samples, ENTROPY_SIZE) == 0;
}

bool board_is_open(void)
{
    return false;
}

int board_read(uint32_t milliseconds)
{
    static uint8_t buffer[4096];
    static ssize_t next, end;
    while (next >= end) {
        fflush(stdout);
        struct pollfd line = {.fd = STDIN_FILENO, .events = POLLIN};
        if (poll(&line, 1, milliseconds == FOREVER ? -1 : (int)milliseconds) == 0)
            return -1;
        next = 0;
        end = read(STDIN_FILENO, buffer, sizeof buffer);
        if (end == 0 || (end < 0 && errno != EINTR && errno != EAGAIN))
            exit(0);
    }
    return buffer[next++];
}

void board_write(uint8_t byte)
{
    putchar(byte);
}

_Noreturn void board_start_image(size_t size)
{
    (void)size;
    app_main();
}

_Noreturn void board_restart(enum boot_reason reason)
{
    restart_reason = reason;
    longjmp(restart, 1);
}

enum call_result boot_call(enum call number, void *argument, size_t size)
{
    return boot_dispatch(number, argument, size);
}

/* The host board keeps no secret from its user. */
void wipe_stack(void) {}

static _Noreturn void refuse(const char *subject, const char *problem)
{
    fprintf(stderr, "%s: %s\n", subject, problem);
    exit(2);
}

static void read_sealing_keys(const char *flash_path)
{
    static struct sealing_keys keys;
    char path[4096];
    snprintf(path, sizeof path, "%s.keys", flash_path);
    int file = open(path, O_RDONLY);
    if (file < 0)
        return;
    if (read(file, &keys, sizeof keys) != sizeof keys)
        refuse(path, "too short");
    close(file);
    host_sealing_keys = &keys;
}

int main(int count, char **arguments)
{
    if (count != 2 && count != 5)
        refuse("usage", "trustee-host FLASH [OPERATION BYTES head|tail|scatter]");
    const char *path = arguments[1];
    struct stat status;
    int file = open(path, O_RDWR);
    if (file < 0 || fstat(file, &status) != 0)
        refuse(path, strerror(errno));
    if (status.st_size != FLASH_SIZE)
        refuse(path, "not a flash file: its size is wrong");
    host_flash.bytes = mmap(NULL, FLASH_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (host_flash.bytes == MAP_FAILED)
        refuse(path, strerror(errno));
    snprintf(readonly_path, sizeof readonly_path, "%s.readonly", path);
    read_sealing_keys(path);
    if (count == 5) {
        host_flash.cut_operation = (uint32_t)strtoul(arguments[2], NULL, 10);
        host_flash.cut_bytes = (uint32_t)strtoul(arguments[3], NULL, 10);
        host_flash.tear = !strcmp(arguments[4], "head")   ? TEAR_HEAD
                          : !strcmp(arguments[4], "tail") ? TEAR_TAIL
                                                          : TEAR_SCATTER;
    }
    setjmp(restart);
    boot_main(restart_reason);
}
