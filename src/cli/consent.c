#include "cli/consent.h"

#include <stdio.h>
#include <strings.h>
#include <termios.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/report.h"
#include "policy/severity.h"

/* Typing that came before the question, perhaps meant for something else, is no answer to it. */
static bool ask(const char *question) {
    char answer[64] = "";
    tcflush(STDIN_FILENO, TCIFLUSH);
    (void)fprintf(stderr, "%s [y/N] ", question);
    if (read(STDIN_FILENO, answer, sizeof answer - 1) <= 0)
        (void)fputc('\n', stderr);
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0;
}

int consent_obtain(const struct args *args, const struct target *target, const struct anchors *anchors) {
    const struct manifest *manifest = &target->manifest;
    if (args_has(args, "yes") || severity_of_authority(&manifest->authority, anchors) == SEVERITY_LOW)
        return EXIT_SUCCESS;
    AUTO_BUF struct buf text = { 0 };
    text_printf(&text, "%s %s (%s%s) asks for:\n", manifest->name.text, manifest->version.text,
                target->is_signed ? "signed by " : "unsigned",
                target->is_signed ? public_key_fingerprint(args->arena, &target->signer) : "");
    report_authority(&text, manifest, anchors);
    (void)fprintf(stderr, "%s\nConfirmation required: yes\n", text.data);
    if (!isatty(STDIN_FILENO) || !isatty(STDERR_FILENO))
        err_say("there is no terminal to ask on; to agree, add --yes");
    else if (ask("Run?"))
        return EXIT_SUCCESS;
    return EXIT_CONFIRM;
}
