/* A finished view, for another of Ambit's processes. See base/pack.h. */
#pragma once

#include "base/pack.h"
#include "paths/view.h"

void view_pack(struct buf *out, const struct view *view);

/* The same nodes in the same order. It has no resolver, so only what asks the host nothing works on it. */
struct view view_unpack(struct arena *a, struct cursor *in);
