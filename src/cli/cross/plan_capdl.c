/* Writes a compiled seL4 plan in capDL. Rules and paths appear only in line comments, escaped, so that no
 * text of a manifest can declare anything. */
#include <inttypes.h>
#include <sys/param.h>

#include "base/text.h"
#include "cli/cross/plan_cross.h"

enum { PRIORITY = 100, TABLE_SLOTS = 1 << SEL4_TABLE_BITS };

static const char *const table_types[SEL4_LEVELS] = { "pt", "pd", "pdpt" };

/* The loader fills frames from a file in its archive, which here has the capsule's name. */
static void declare_frame(struct buf *out, const struct sel4_region *region, uint64_t frame,
                          const char *file) {
    uint64_t page = region->address + frame * SEL4_PAGE;
    uint64_t from = MAX(page, region->start);
    uint64_t to = MIN(page + SEL4_PAGE, region->start + region->file_bytes);
    buf_printf(out, "  %s_%" PRIu64 " = frame (4k", region->name, frame);
    if (from < to)
        buf_printf(out, ", fill: [{%" PRIu64 " %" PRIu64 " CDL_FrameFill_FileData \"%s\" %" PRIu64 "}]",
                   from - page, to - from, file, region->file_offset + (from - region->start));
    buf_puts(out, ")\n");
}

static void declare_objects(struct buf *out, const struct sel4 *sel4) {
    const struct sel4_memory *memory = &sel4->memory;
    VEC_FOR (slot, &sel4->slots) {
        buf_printf(out, "  %s = %s", slot->object, slot->type);
        if (slot->size_bits)
            buf_printf(out, " (%u bits)", slot->size_bits);
        if (text_equal(slot->type, "tcb"))
            buf_printf(out,
                       " (addr: 0x%" PRIx64 ", ip: 0x%" PRIx64 ", sp: 0x%" PRIx64
                       ", prio: %d, max_prio: %d, affinity: 0)",
                       memory->ipc_buffer, memory->entry, memory->stack_top, PRIORITY, PRIORITY);
        buf_puts(out, "\n");
    }
    buf_printf(out, "  own_context = sc (period: %d, budget: %" PRIu64 ", data: 0, %d bits)\n",
               SEL4_PERIOD_US, sel4->budget_us, SEL4_CONTEXT_BITS);
    for (unsigned level = 0; level < SEL4_LEVELS; level++)
        VEC_FOR (table, &memory->tables[level])
            buf_printf(out, "  %s_%" PRIx64 " = %s\n", table_types[level], *table, table_types[level]);
    VEC_FOR (region, &memory->regions)
        for (uint64_t frame = 0; frame < region->frames; frame++)
            declare_frame(out, region, frame, sel4->cross.plan->manifest->name.text);
}

static void fill_cspace(struct arena *a, struct buf *out, const struct sel4 *sel4) {
    const char *guard = arena_printf(a, "(guard: 0, guard_size: %d)", SEL4_GUARD_BITS);
    buf_printf(out,
               "  own_tcb {\n    cspace: own_cnode %s\n    vspace: own_vspace\n"
               "    ipc_buffer_slot: ipc_buffer_0 (RW)\n    sc_slot: own_context\n  }\n  own_cnode {\n",
               guard);
    VEC_FOR (slot, &sel4->slots) {
        buf_printf(out, "    %u: %s", slot->index, slot->object);
        if (slot->rights)
            buf_printf(out, " (%s, badge: 1)", slot->rights);
        if (text_equal(slot->type, "cnode"))
            buf_printf(out, " %s", guard);
        buf_puts(out, "\n");
        plan_print_rules(a, out, "      -- ", &slot->rules);
    }
}

/* Entries come in the order of their addresses, so those of one page table are together. When the table
 * changes, this ends the previous table's block and opens the next. */
static void begin_entry(struct buf *out, unsigned level, uint64_t number, uint64_t *open_table) {
    uint64_t table = number / TABLE_SLOTS;
    if (table != *open_table && level == SEL4_LEVELS)
        buf_puts(out, "  }\n  own_vspace {\n");
    else if (table != *open_table)
        buf_printf(out, "  }\n  %s_%" PRIx64 " {\n", table_types[level], table);
    *open_table = table;
    buf_printf(out, "    %" PRIu64 ": ", number % TABLE_SLOTS);
}

static void fill_vspace(struct buf *out, const struct sel4_memory *memory) {
    uint64_t open_table = UINT64_MAX;
    VEC_FOR (region, &memory->regions) {
        for (uint64_t frame = 0; frame < region->frames; frame++) {
            begin_entry(out, 0, region->address / SEL4_PAGE + frame, &open_table);
            buf_printf(out, "%s_%" PRIu64 " (%s)\n", region->name, frame, region->rights);
        }
    }
    for (unsigned level = 0; level < SEL4_LEVELS; level++) {
        open_table = UINT64_MAX;
        VEC_FOR (table, &memory->tables[level]) {
            begin_entry(out, level + 1, *table, &open_table);
            buf_printf(out, "%s_%" PRIx64 "\n", table_types[level], *table);
        }
    }
}

void plan_write_capdl(struct arena *a, struct buf *out, const struct sel4 *sel4) {
    const struct manifest *manifest = sel4->cross.plan->manifest;
    buf_printf(out, "-- %s %s\n-- %s\n", manifest->name.text, manifest->version.text,
               plan_cross_status(a, &sel4->cross));
    plan_print_tail(a, out, "-- ", &sel4->cross);
    buf_puts(out, "\narch x86_64\n\nobjects {\n");
    declare_objects(out, sel4);
    buf_puts(out, "}\n\ncaps {\n");
    fill_cspace(a, out, sel4);
    fill_vspace(out, &sel4->memory);
    buf_puts(out, "  }\n}\n");
}
