#include "launch/transcript.h"

#include <unistd.h>

#include "base/fd.h"
#include "monitor/logs.h"

struct transcript {
    struct worker *worker;
    int before[OUTPUT_INPUTS]; /* what descriptors 1 and 2 were */
};

static int divert(int stream, int *before, int *reader, struct err *e) {
    int ends[2];
    *before = fcntl(stream, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (*before < 0 || pipe2(ends, O_CLOEXEC) < 0)
        return err_sys(e, "cannot make a pipe for the service's output");
    AUTO_FD int writer = ends[1];
    *reader = ends[0];
    return dup2(writer, stream) < 0 ? err_sys(e, "cannot redirect the service's output") : 0;
}

static int start(struct transcript *transcript, int folder, const struct log_id *id, struct err *e) {
    AUTO_LOG struct log log = LOG_NONE;
    int readers[OUTPUT_INPUTS] = { -1, -1 };
    int result = log_open(folder, id, true, &log, e) < 0 ? -1 : log_forbid_reading(&log, e);
    for (int i = 0; result == 0 && i < OUTPUT_INPUTS; i++)
        result = divert(STDOUT_FILENO + i, &transcript->before[i], &readers[i], e);
    if (result == 0)
        transcript->worker = output_worker_new(readers, &log);
    for (size_t i = 0; result < 0 && i < OUTPUT_INPUTS; i++)
        fd_drop(&readers[i]);
    return result;
}

int transcript_start(const struct owner *owner, const struct name *capsule, const char *stack_path,
                     const struct name *service, struct transcript **out, struct err *e) {
    AUTO_ARENA struct arena a = { 0 };
    const struct log_id id = { capsule->text, owner_id(&a, owner), service->text,
                               log_stack_id(&a, stack_path) };
    AUTO_FD int folder = log_folder_open(&a, e);
    if (folder < 0)
        return -1;
    struct transcript *transcript = mem_alloc(1, sizeof *transcript);
    *transcript = (struct transcript){ .before = { -1, -1 } };
    if (start(transcript, folder, &id, e) < 0) {
        transcript_finish(transcript, NULL);
        return -1;
    }
    *out = transcript;
    return 0;
}

void transcript_attach(struct transcript *transcript, struct monitor *monitor) {
    if (transcript)
        worker_attach(transcript->worker, monitor, OUTPUT_INPUTS);
}

void transcript_detach(struct transcript *transcript) {
    if (transcript)
        log_worker_detach(transcript->worker);
}

void transcript_finish(struct transcript *transcript, struct buf *last_lines) {
    if (!transcript)
        return;
    for (int i = 0; i < OUTPUT_INPUTS; i++) {
        if (transcript->before[i] >= 0)
            dup2(transcript->before[i], STDOUT_FILENO + i);
        fd_drop(&transcript->before[i]);
    }
    log_worker_finish(transcript->worker, last_lines);
    free(transcript);
}
