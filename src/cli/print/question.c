#include "cli/print/question.h"

#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/print/changes.h"
#include "cli/print/destinations.h"
#include "cli/print/prompt.h"

void question_show(struct arena *a, const struct target *target, const struct question *question,
                   const char *hash) {
    const struct author author = target_author(target);
    AUTO_BUF struct buf text = { 0 };
    text_printf(&text, "%s %s, %s%s\n\n", target->manifest.name.text, target->manifest.version.text,
                author.is_signed ? "signed by " : "unsigned",
                author.is_signed ? author_text(a, &author) : "");
    changes_print(&text, STDERR_FILENO, &question->diff);
    destinations_print(&text, &target->manifest.authority, "", "\n");
    (void)fprintf(stderr, "%sPermission hash: %s\nConfirmation required: yes\n", text.data, hash);
}

bool question_confirm(const char *prompt) {
    if (prompt_is_possible())
        return prompt_confirm(prompt);
    err_say("there is no terminal to ask on; to agree, add --yes, or --accept with the permission hash");
    return false;
}
