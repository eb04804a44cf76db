/* ambit gc: frees space in the store, and says what went. */
#include "base/text.h"
#include "cli/command.h"
#include "cli/print/report.h"
#include "store/logsweep.h"
#include "store/runsweep.h"

static void print_json(const swept_vec *items, uint64_t freed) {
    static const char *const kinds[] = { [SWEPT_VERSION] = "version",
                                         [SWEPT_CACHE] = "cache",
                                         [SWEPT_LEFTOVER] = "leftover",
                                         [SWEPT_RUNS] = "runs",
                                         [SWEPT_LOG] = "log" };
    json_t *removed = json_array();
    json_t *in_use = json_array();
    VEC_FOR (item, items)
        json_array_append_new(item->in_use ? in_use : removed,
                              json_pack("{ss so sI}", "kind", kinds[item->kind], "path",
                                        json_text(item->path), "bytes", (json_int_t)item->bytes));
    json_print(
        json_pack("{sI so so}", "freed_bytes", (json_int_t)freed, "removed", removed, "in_use", in_use));
}

static void print_text(struct arena *a, const swept_vec *items, uint64_t freed) {
    AUTO_BUF struct buf out = { 0 };
    VEC_FOR (item, items)
        text_printf(&out, "%-8s %10s  %s\n", item->in_use ? "in use" : "removed", report_size(a, item->bytes),
                    item->path);
    buf_printf(&out, "Freed %s\n", report_size(a, freed));
    report_print(&out);
}

static int gc(const struct args *args, struct err *e) {
    AUTO_STORE struct store store = STORE_NONE;
    swept_vec items = { 0 };
    uint64_t freed = 0;
    if (store_lock(args->arena, &store, e) < 0)
        return -1;
    int result = sweep_store(&store, &items, e);
    if (result == 0)
        result = runsweep_store(&store, &items, e);
    if (result == 0)
        result = logsweep_store(&store, &items, e);
    store_done(&store);
    VEC_FOR (item, &items)
        freed += item->in_use ? 0 : item->bytes;
    if (args_has(args, "json"))
        print_json(&items, freed);
    else
        print_text(args->arena, &items, freed);
    return result;
}

const struct command command_gc = {
    .name = "gc",
    .usage = "[FLAGS]",
    .summary = "Remove the cache, old versions, and the run receipts of names long unused",
    .flags = (const struct flag[]){ FLAG_JSON, { 0 } },
    .run = gc,
};
