/* The probes of what Ambit needs around a sandbox. Those of the sandbox itself are in sandbox/probes.h. */
#pragma once

#include "sandbox/probes.h"

/* What the broker and the observer use. Run these apart, and the last in namespaces. */
probe_function check_reach, check_ptrace, check_kcmp, check_getent, check_sock_diag;

/* Run these in the main process: whether Ambit can have a cgroup depends on who shares its present one. */
probe_function check_memory, check_processes, check_cpu;

/* Run these apart. */
probe_function check_open_files, check_timeout, check_fuse, check_state, check_sandbox;
