/* A small assembler for seccomp programs. It writes from the last instruction to the first, so every target
 * exists before the jump to it and each function can return the label of what it wrote. */
#pragma once

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>

#include "base/macros.h"

#if defined(__x86_64__)
#define NATIVE_ARCH AUDIT_ARCH_X86_64
#elif defined(__aarch64__)
#define NATIVE_ARCH AUDIT_ARCH_AARCH64
#else
#error "Ambit has no system-call filter for this architecture"
#endif

typedef unsigned label; /* instructions from this one to the end */

struct bpf {
    label len;
    struct sock_filter code[BPF_MAXINSNS];
};

label bpf_return(struct bpf *bpf, uint32_t action);

/* `test` is BPF_JEQ, BPF_JGE or BPF_JSET. */
label bpf_if(struct bpf *bpf, uint16_t test, uint32_t value, label yes, label no);
label bpf_load(struct bpf *bpf, size_t offset, label next);
label bpf_mask(struct bpf *bpf, uint32_t mask, label next);

/* Loads the low half of an argument, which is all that the kernel reads of an int. */
static inline label bpf_argument(struct bpf *bpf, size_t index, label next) {
    _Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the low half comes first");
    return bpf_load(bpf, offsetof(struct seccomp_data, args) + index * sizeof(uint64_t), next);
}

/* Neighbouring calls that go to one label. It lasts until the next range begins. */
struct bpf_range {
    uint32_t first;
    label target;
};

/* Sends the call `number`, which must be the highest so far, to `target`. */
void bpf_extend(struct bpf_range *ranges, size_t *count, uint32_t number, label target);

/* The whole program, which borrows from `bpf`: a binary search for the call's range. A call of another
 * architecture goes to `foreign`. */
struct sock_fprog bpf_finish(struct bpf *bpf, const struct bpf_range *ranges, size_t count, label foreign);
