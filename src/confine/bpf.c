#include "confine/bpf.h"

#include <stdlib.h>

/* A conditional jump reaches 255 instructions, less two for the stepping stones that may come between. */
enum { REACH = 253 };

static label emit(struct bpf *bpf, struct sock_filter instruction) {
    if (bpf->len == COUNT(bpf->code))
        abort();
    bpf->code[COUNT(bpf->code) - ++bpf->len] = instruction;
    return bpf->len;
}

static label bring_within(struct bpf *bpf, label target, unsigned reach) {
    unsigned distance = bpf->len - target;
    return distance <= reach ? target : emit(bpf, (struct sock_filter)BPF_STMT(BPF_JMP | BPF_JA, distance));
}

label bpf_return(struct bpf *bpf, uint32_t action) {
    return emit(bpf, (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, action));
}

label bpf_if(struct bpf *bpf, uint16_t test, uint32_t value, label yes, label no) {
    yes = bring_within(bpf, yes, REACH);
    no = bring_within(bpf, no, REACH);
    return emit(bpf, (struct sock_filter){ BPF_JMP | BPF_K | test, (uint8_t)(bpf->len - yes),
                                           (uint8_t)(bpf->len - no), value });
}

label bpf_load(struct bpf *bpf, size_t offset, label next) {
    bring_within(bpf, next, 0);
    return emit(bpf, (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)offset));
}

label bpf_mask(struct bpf *bpf, uint32_t mask, label next) {
    bring_within(bpf, next, 0);
    return emit(bpf, (struct sock_filter)BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask));
}

void bpf_extend(struct bpf_range *ranges, size_t *count, uint32_t number, label target) {
    if (*count == 0 || ranges[*count - 1].target != target)
        ranges[(*count)++] = (struct bpf_range){ number, target };
}

static label search(struct bpf *bpf, const struct bpf_range *ranges, size_t count) {
    if (count == 1)
        return ranges->target;
    size_t half = count / 2;
    label above = search(bpf, ranges + half, count - half);
    label below = search(bpf, ranges, half);
    return bpf_if(bpf, BPF_JGE, ranges[half].first, above, below);
}

struct sock_fprog bpf_finish(struct bpf *bpf, const struct bpf_range *ranges, size_t count, label foreign) {
    label native = bpf_load(bpf, offsetof(struct seccomp_data, nr), search(bpf, ranges, count));
    bpf_load(bpf, offsetof(struct seccomp_data, arch), bpf_if(bpf, BPF_JEQ, NATIVE_ARCH, native, foreign));
    return (struct sock_fprog){ (unsigned short)bpf->len, &bpf->code[COUNT(bpf->code) - bpf->len] };
}
