/* ambit plan --target sel4 */
#include <inttypes.h>

#include "base/text.h"
#include "cli/cross/plan_cross.h"
#include "cli/print/report.h"

static json_t *describe_slot(struct arena *a, const struct sel4_slot *slot) {
    json_t *item =
        json_pack("{s:i, s:s, s:s}", "slot", (int)slot->index, "type", slot->type, "object", slot->object);
    if (slot->size_bits)
        json_object_set_new(item, "size_bits", json_integer(slot->size_bits));
    if (slot->service)
        json_object_update_new(item, json_pack("{s:s, s:s, s:o, s:o}", "rights", slot->rights, "service",
                                               slot->service, "allow", rules_json(a, &slot->rules.allow),
                                               "deny", rules_json(a, &slot->rules.deny)));
    return item;
}

static json_t *describe_memory(const struct sel4_memory *memory) {
    json_t *regions = json_array();
    VEC_FOR (region, &memory->regions)
        json_array_append_new(regions, json_pack("{s:s, s:I, s:I, s:s, s:I, s:I, s:I}", "name", region->name,
                                                 "address", (json_int_t)region->address, "frames",
                                                 (json_int_t)region->frames, "rights", region->rights,
                                                 "start", (json_int_t)region->start, "file_offset",
                                                 (json_int_t)region->file_offset, "file_bytes",
                                                 (json_int_t)region->file_bytes));
    return json_pack("{s:i, s:o, s:I, s:I, s:I}", "page_bytes", SEL4_PAGE, "regions", regions, "frame_bytes",
                     (json_int_t)memory->frame_bytes, "object_bytes", (json_int_t)memory->object_bytes,
                     "untyped_bytes", (json_int_t)memory->untyped_bytes);
}

static json_t *describe(struct arena *a, const struct sel4 *sel4) {
    json_t *report = plan_cross_json(a, "sel4", &sel4->cross);
    json_t *slots = json_array();
    VEC_FOR (slot, &sel4->slots)
        json_array_append_new(slots, describe_slot(a, slot));
    json_object_update_new(report,
                           json_pack("{s:s, s:o, s:o, s:{s:I, s:I, s:I, s:i}}", "arch", "x86_64", "cspace",
                                     slots, "memory", describe_memory(&sel4->memory), "thread", "ip",
                                     (json_int_t)sel4->memory.entry, "sp", (json_int_t)sel4->memory.stack_top,
                                     "budget_us", (json_int_t)sel4->budget_us, "period_us", SEL4_PERIOD_US));
    return report;
}

static void print_slot(struct arena *a, struct buf *out, const struct sel4_slot *slot) {
    const char *detail = slot->rights;
    if (slot->size_bits)
        detail = text_equal(slot->type, "ut") ? report_size(a, (uint64_t)1 << slot->size_bits)
                                              : arena_printf(a, "%u slots", 1U << slot->size_bits);
    buf_printf(out, "  %4u  %-8s %-*s%s\n", slot->index, slot->type, detail ? 17 : 0, slot->object,
               detail ? detail : "");
    plan_print_rules(a, out, "          ", &slot->rules);
}

static void print(struct arena *a, struct buf *out, const struct sel4 *sel4) {
    const struct sel4_memory *memory = &sel4->memory;
    plan_print_head(a, out, &sel4->cross);
    buf_printf(out, "Thread:      x86_64, from 0x%" PRIx64 ", for %" PRIu64 " us in every %d\n",
               memory->entry, sel4->budget_us, SEL4_PERIOD_US);
    buf_puts(out, "\nCSpace (any other slot is empty):\n");
    VEC_FOR (slot, &sel4->slots)
        print_slot(a, out, slot);
    buf_puts(out, "\nFrames:\n");
    VEC_FOR (region, &memory->regions)
        buf_printf(out, "  0x%012" PRIx64 "  %-3s %6" PRIu64 " x 4 KiB  %s\n", region->address,
                   region->rights, region->frames, region->name);
    buf_printf(out, "\nMemory:\n  frames          %s\n  kernel objects  %s\n  untyped         %s\n",
               report_size(a, memory->frame_bytes), report_size(a, memory->object_bytes),
               report_size(a, memory->untyped_bytes));
    plan_print_tail(a, out, "", &sel4->cross);
}

int plan_report_sel4(const struct args *args, const struct plan *plan, struct err *e) {
    AUTO_BUF struct buf out = { 0 };
    struct sel4 sel4;
    if (sel4_compile(args->arena, plan, args_has(args, "best-effort"), &sel4, e) < 0)
        return -1;
    if (args_has(args, "json")) {
        json_print(describe(args->arena, &sel4));
        return 0;
    }
    (args_has(args, "format") ? plan_write_capdl : print)(args->arena, &out, &sel4);
    report_print(&out);
    return 0;
}
