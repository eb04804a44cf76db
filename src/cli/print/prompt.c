#include "cli/print/prompt.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

enum { LINE_BYTES = 4096 }; /* the kernel drops what is typed beyond this */

static const int endings[] = { SIGINT, SIGQUIT, SIGTERM, SIGHUP };
static struct termios usual;

/* Unread input is discarded, since the shell would otherwise read the rest of a pasted secret. */
static void restore(void) {
    tcsetattr(STDIN_FILENO, TCSAFLUSH, &usual);
}

static void restore_and_end(int signal) {
    restore();
    (void)raise(signal);
}

static int read_line(const char *question, struct buf *out, struct err *e) {
    struct termios hidden = usual;
    hidden.c_lflag = (hidden.c_lflag | ICANON | ECHONL) & ~(tcflag_t)ECHO;
    if (tcsetattr(STDIN_FILENO, TCSAFLUSH, &hidden) < 0)
        return err_sys(e, "cannot turn off the terminal's echo");
    (void)fputs(question, stderr);
    char *line = buf_reserve(out, LINE_BYTES);
    ssize_t len = TEMP_FAILURE_RETRY(read(STDIN_FILENO, line, LINE_BYTES));
    int waiting = 0;
    if (len < 0 || ioctl(STDIN_FILENO, FIONREAD, &waiting) < 0)
        return err_sys(e, "cannot read from the terminal");
    if (len == LINE_BYTES || waiting > 0) {
        err_fill(e, 0, "a terminal takes one line, of under %d bytes", LINE_BYTES - 1);
        return err_hint(e, "redirect standard input from a file or a pipe");
    }
    buf_commit(out, (size_t)len - (len > 0 && line[len - 1] == '\n'));
    return 0;
}

int prompt_hidden(const char *question, struct buf *out, struct err *e) {
    const struct sigaction tidy = { .sa_handler = restore_and_end, .sa_flags = (int)SA_RESETHAND };
    struct sigaction before[COUNT(endings)];
    if (tcgetattr(STDIN_FILENO, &usual) < 0)
        return err_sys(e, "cannot read the terminal's settings");
    for (size_t i = 0; i < COUNT(endings); i++)
        sigaction(endings[i], &tidy, &before[i]);
    /* A shell turns echo back on when a job is stopped, and the secret would then be shown. So Ctrl-Z is
     * ignored. */
    sighandler_t on_stop = signal(SIGTSTP, SIG_IGN);
    int result = read_line(question, out, e);
    restore();
    (void)signal(SIGTSTP, on_stop);
    for (size_t i = 0; i < COUNT(endings); i++)
        sigaction(endings[i], &before[i], NULL);
    return result;
}

bool prompt_is_possible(void) {
    return isatty(STDIN_FILENO) && isatty(STDERR_FILENO);
}

/* A "y" that was typed before the question may have been meant for something else, so earlier input is
 * discarded. */
bool prompt_confirm(const char *question) {
    char answer[64] = "";
    tcflush(STDIN_FILENO, TCIFLUSH);
    (void)fprintf(stderr, "%s [y/N] ", question);
    if (read(STDIN_FILENO, answer, sizeof answer - 1) <= 0)
        (void)fputc('\n', stderr);
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0;
}
