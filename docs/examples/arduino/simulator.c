// A simulated Arduino Uno, in real time: simulator SKETCH.elf PORT
//
// PORT becomes a link to a pseudo-terminal, which is the board's serial port. Each change of the
// trigger pin is printed, with the board's time and the computer's monotonic time in seconds, and so
// is the servo's pulse, in steps of 200 µs. Type "press" or "release" to work the stop button.
// Unlike a real Uno, it does not restart when its port is opened.

#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <avr_extint.h>
#include <avr_ioport.h>
#include <avr_timer.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define CLOCK_HZ 16000000
// The board runs for this long between two looks at the outside world.
#define STEP_S 0.002
#define SERVO_STEP_US 200

static avr_t *board;
static int terminal;
static int uart_is_full;
static volatile sig_atomic_t is_ending;

static double computer_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static double board_s(void) { return (double)board->cycle / CLOCK_HZ; }

static avr_irq_t *pin(char port, int bit) {
    return avr_io_getirq(board, AVR_IOCTL_IOPORT_GETIRQ(port), bit);
}

static avr_irq_t *uart(int event) {
    return avr_io_getirq(board, AVR_IOCTL_UART_GETIRQ('0'), event);
}

#define CALLBACK(name) \
    static void name(avr_irq_t *irq __attribute__((unused)), \
                     uint32_t value __attribute__((unused)), void *own __attribute__((unused)))

CALLBACK(on_trigger) {
    static uint32_t level;
    if (value != level) {
        printf("trigger %s %.3f %.3f\n", value ? "high" : "low", board_s(), computer_s());
    }
    level = value;
}

// simavr does not make this timer's pulses, but reports their width, in half microseconds.
CALLBACK(on_servo) {
    static int shown_us;
    int width_us = value / 2;
    if (abs(width_us - shown_us) >= SERVO_STEP_US) {
        printf("servo %d %.3f %.3f\n", shown_us = width_us, board_s(), computer_s());
    }
}

CALLBACK(on_byte_sent) {
    char byte = value;
    // As on a real board, what nobody reads is lost.
    if (write(terminal, &byte, 1) < 0) return;
}

CALLBACK(on_uart_full) { uart_is_full = 1; }
CALLBACK(on_uart_free) { uart_is_full = 0; }

// The main loop keeps the pace, so the simulator's own waiting is switched off.
static void do_not_sleep(avr_t *avr __attribute__((unused)),
                         avr_cycle_count_t cycles __attribute__((unused))) {}

static void end(int signal __attribute__((unused))) { is_ending = 1; }

static void set_button(int is_pressed) {
    avr_ioport_external_t wire = {.name = 'D', .mask = 1 << 2, .value = is_pressed ? 0 : 1 << 2};
    avr_ioctl(board, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &wire);
    avr_raise_irq(pin('D', 2), !is_pressed);
}

static int load(const char *path) {
    static elf_firmware_t sketch;
    if (access(path, R_OK) || elf_read_firmware(path, &sketch)) return 0;
    board = avr_make_mcu_by_name("atmega328p");
    avr_init(board);
    sketch.frequency = CLOCK_HZ;
    avr_load_firmware(board, &sketch);
    board->sleep = do_not_sleep;
    uint32_t no_flags = 0;
    avr_ioctl(board, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_byte_sent, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_uart_full, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_uart_free, NULL);
    avr_irq_register_notify(pin('B', 0), on_trigger, NULL);  // the Uno's pin 8
    avr_irq_t *pulse = avr_io_getirq(board, AVR_IOCTL_TIMER_GETIRQ('1'), TIMER_IRQ_OUT_PWM0);
    avr_irq_register_notify(pulse, on_servo, NULL);
    avr_extint_set_strict_lvl_trig(board, 0, 0);  // or it polls a pressed button at each cycle
    set_button(0);
    return 1;
}

static int open_terminal(const char *link) {
    struct termios raw;
    struct stat left;
    terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (terminal < 0 || unlockpt(terminal) || tcgetattr(terminal, &raw)) return 0;
    cfmakeraw(&raw);
    tcsetattr(terminal, TCSANOW, &raw);
    if (!lstat(link, &left) && S_ISLNK(left.st_mode)) unlink(link);
    return !symlink(ptsname(terminal), link);
}

static void hear_keyboard(int wait_ms) {
    static struct pollfd keyboard = {.fd = STDIN_FILENO, .events = POLLIN};
    char typed[256] = "";
    if (poll(&keyboard, 1, wait_ms) <= 0) return;
    if (read(keyboard.fd, typed, sizeof typed - 1) <= 0) keyboard.fd = -1;
    if (strstr(typed, "press")) {
        set_button(1);
    } else if (strstr(typed, "release")) {
        set_button(0);
    }
}

int main(int count, char **arguments) {
    if (count != 3) return fprintf(stderr, "Usage: simulator SKETCH.elf PORT\n"), 2;
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (!load(arguments[1])) return fprintf(stderr, "Cannot read %s\n", arguments[1]), 2;
    if (!open_terminal(arguments[2])) return perror(arguments[2]), 2;
    signal(SIGINT, end);
    signal(SIGTERM, end);
    printf("The board's port is %s\n", arguments[2]);
    for (double began_s = computer_s(); !is_ending;) {
        unsigned char byte;
        while (!uart_is_full && read(terminal, &byte, 1) == 1) {
            avr_raise_irq(uart(UART_IRQ_INPUT), byte);
        }
        for (double until_s = board_s() + STEP_S; board_s() < until_s;) {
            if (avr_run(board) >= cpu_Done) return fprintf(stderr, "The sketch crashed\n"), 1;
        }
        double ahead_s = board_s() - (computer_s() - began_s);
        hear_keyboard(ahead_s > 0 ? 1 + 1000 * ahead_s : 0);
    }
    return unlink(arguments[2]);
}
