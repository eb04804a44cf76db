/* Finds the command and runs it. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/args/complete.h"
#include "cli/command.h"
#include "grants/spawner.h"
#include "helper_control/helper.h"
#include "launch/helper_main.h"
#include "launch/spawned.h"
#include "workers/worker.h"

static const struct command *const commands[] = {
#define COMMAND(name) &command_##name,
#define HEADING(text)
#include "cli/commands.def"
#undef HEADING
#undef COMMAND
    NULL,
};

static void print_overview(FILE *to) {
    (void)fputs("usage: ambit COMMAND [ARGUMENTS]\n\n"
                "Runs a program with exactly the authority that it declares.\n",
                to);
#define COMMAND(word) (void)fprintf(to, "  %-10s %s\n", command_##word.name, command_##word.summary);
#define HEADING(text) (void)fputs("\n" text ":\n", to);
#include "cli/commands.def"
#undef HEADING
#undef COMMAND
    (void)fputs("\n'ambit COMMAND --help' describes one command. For a start, try:\n"
                "    ambit run --allow 'file read ./**' -- ls\n",
                to);
}

/* Guesses the command that the user meant, from a typo or from what other programs call it. The guess is
 * suggested and never run, so that these words can become commands later. */
static const char *usual_meaning(const char *typed) {
    static const char *const meanings[][2] = {
        { "version", "--version" }, { "-v", "--version" },   { "-V", "--version" }, { "exec", "run" },
        { "start", "run" },         { "new", "init" },       { "pack", "build" },   { "show", "inspect" },
        { "info", "inspect" },      { "update", "install" }, { "ls", "list" },      { "remove", "uninstall" },
        { "rm", "uninstall" },      { "ps", "status" },      { "stop", "down" },
    };
    for (size_t i = 0; i < COUNT(meanings); i++)
        if (text_equal(typed, meanings[i][0]))
            return meanings[i][1];

    struct text_guess guess = { .typed = typed };
    for (const struct command *const *command = commands; *command; command++)
        text_guess_offer(&guess, (*command)->name);
    text_guess_offer(&guess, "--version");
    text_guess_offer(&guess, "--help");
    return text_guess_is_close(&guess) ? guess.best : NULL;
}

static const struct command *find_command(const char *name) {
    for (const struct command *const *command = commands; *command; command++)
        if (text_equal(name, (*command)->name))
            return *command;

    const char *meant = usual_meaning(name);
    struct err e;
    err_fill(&e, 0, "there is no command '%s'", name);
    if (meant)
        err_fill_hint(&e, "did you mean '%s'?", meant);
    else if (name[0] == '-' && !text_equal(name, "--"))
        err_fill_hint(&e, "flags come after the command; 'ambit --help' lists the commands");
    else if (name[0] == '-' || strpbrk(name, "./"))
        err_fill_hint(&e, "a command comes first, as in 'ambit run %s'; 'ambit --help' lists them", name);
    else
        err_fill_hint(&e, "'ambit --help' lists the commands");
    err_print(&e);
    return NULL;
}

static int run_command(const char *name, char **words, bool help) {
    AUTO_ARENA struct arena arena = { 0 };
    struct args args = { .arena = &arena, .command = find_command(name) };
    struct err e;
    if (!args.command)
        return EXIT_USAGE;
    int parsed = help ? 1 : args_parse(&args, words, &e);
    if (parsed < 0)
        return args_misuse(&args, &e);
    if (parsed > 0) {
        args_print_help(args.command);
        return EXIT_SUCCESS;
    }
    int status = args.command->run(&args, &e);
    if (status >= 0)
        return status;
    (void)fflush(stdout);
    err_print(&e);
    return EXIT_FAILURE;
}

static bool asks_for_help(const char *word) {
    return text_equal(word, "help") || text_equal(word, "--help") || text_equal(word, "-h");
}

static int dispatch(int argc, char **argv) {
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    bool help = asks_for_help(argv[1]);
    if (help && (argc == 2 || asks_for_help(argv[2])))
        print_overview(stdout);
    else if (text_equal(argv[1], "--version"))
        puts("ambit " AMBIT_VERSION);
    else if (text_equal(argv[1], "--complete"))
        complete_print(commands, argv + 2);
    else
        return run_command(argv[help ? 2 : 1], argv + 2, help);
    return EXIT_SUCCESS;
}

/* If a standard stream is closed, the next file that Ambit opens takes its number, and a sandboxed program
 * would inherit that file. So each closed stream is opened on /dev/null. */
static bool fill_closed_streams(void) {
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) != fd)
            return false;
    return true;
}

int main(int argc, char **argv) {
    if (!fill_closed_streams())
        return EXIT_FAILURE;
    if (argc > 0 && text_equal(argv[0], WORKER_PROGRAM))
        worker_main(argv + 1);
    if (argc > 0 && text_equal(argv[0], HELPER_SUPERVISOR))
        return helper_main(argv + 1);
    if (argc > 0 && text_equal(argv[0], SPAWNER_SUPERVISOR))
        return spawned_main();
    int status = dispatch(argc, argv);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    err_say("cannot write to standard output");
    return status == EXIT_SUCCESS ? EXIT_FAILURE : status;
}
