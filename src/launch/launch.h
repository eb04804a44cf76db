/* Runs a workload that has passed admission, and leaves its receipt. */
#pragma once

#include "admission/workload.h"
#include "launch/transcript.h"
#include "net/service.h"
#include "plan/delegation.h"
#include "sandbox/user.h"

struct launch {
    struct workload *workload;           /* its limits are set up */
    struct sandbox *sandbox;             /* prepared, unless there is a `user` */
    const struct user *user;             /* to become, or NULL */
    const struct service_link *service;  /* NULL outside a stack */
    struct transcript *transcript;       /* likewise */
    struct parent *parent;               /* NULL unless it is spawned */
    const struct delegation *delegation; /* likewise */
    const char *receipt;                 /* a file for a copy, or NULL */
    bool quiet;

    enum ending ending; /* these two are set on success */
    int status;
};

MUST_USE int launch_run(struct arena *a, struct launch *launch, struct err *e);

int launch_failure_status(const struct err *e); /* 125, 126 or 127 */
