#include "cli/args/admission_flags.h"

#include "cli/print/question.h"

struct answers admission_flags_read(const struct args *args) {
    return (struct answers){
        .yes = args_has(args, "yes"),
        .accepted = *args_values(args, "accept"),
        .is_for_several = args_repeats(args, "accept"),
        .new_signer = args_has(args, "new-signer"),
        .strict = args_has(args, "strict"),
        .show = question_show,
        .confirm = question_confirm,
    };
}
