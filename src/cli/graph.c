/* ambit graph: who can reach what in a stack. It need not be up. */
#include "stack/graph.h"
#include "admission/loaded_stack.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"

static int graph(const struct args *args, struct err *e) {
    static const char *const formats[] = {
        [GRAPH_TEXT] = "text", [GRAPH_DOT] = "dot", [GRAPH_MERMAID] = "mermaid"
    };
    const char *word = args_has(args, "format") ? args_value(args, "format") : formats[GRAPH_TEXT];
    size_t format = 0;
    while (format < COUNT(formats) && !text_equal(formats[format], word))
        format++;
    if (format == COUNT(formats)) {
        err_fill(e, 0, "there is no format '%s'", word);
        err_fill_hint(e, "choose text, dot or mermaid");
        return args_misuse(args, e);
    }
    AUTO_LOADED_STACK struct loaded_stack stack = { 0 };
    AUTO_BUF struct buf text = { 0 };
    if (loaded_stack_open(args->arena, args->operands.items[0], &stack, e) < 0)
        return -1;
    if (args_has(args, "json"))
        json_print(graph_json(&stack.file, stack.manifests.items));
    else
        graph_print(&text, &stack.file, stack.manifests.items, (enum graph_format)format);
    report_print(&text);
    return EXIT_SUCCESS;
}

const struct command command_graph = {
    .name = "graph",
    .usage = "[FLAGS] STACK",
    .summary = "Check a stack file, and show who can reach what",
    .flags = (const struct flag[]){ { .name = "format", .value = "FORMAT", .help = "text, dot or mermaid" },
                                    FLAG_JSON,
                                    { 0 } },
    .min_operands = 1,
    .max_operands = 1,
    .run = graph,
};
