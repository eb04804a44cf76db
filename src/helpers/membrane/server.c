/* The thread that takes the kernel's requests. Before each request it checks lifetime_continues(), so none is
 * begun after a share has ended. */
#include <linux/fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/thread.h"
#include "helpers/membrane/lifetime.h"
#include "helpers/membrane/quota.h"
#include "helpers/membrane/waits.h"

static pthread_t thread;

/* Without a write-back cache, write() reports what the host said. O_TRUNC comes as a request of its own. */
static void on_init(void *context, struct fuse_conn_info *connection) {
    connection->want =
        connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS |
                               FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_WRITE | FUSE_CAP_PARALLEL_DIROPS);
    connection->max_write = MIB;
}

static void refuse(const struct fuse_in_header *request) {
    const struct fuse_out_header reply = { sizeof reply, -LIFETIME_ENDED, request->unique };
    struct err unwanted;
    if (request->opcode != FUSE_FORGET && request->opcode != FUSE_BATCH_FORGET &&
        request->opcode != FUSE_INTERRUPT &&
        fd_write_all(fuse_session_fd(membrane.session), &reply, sizeof reply, &unwanted) < 0)
        lifetime_end();
}

static void *serve(void *context) {
    struct fuse_buf request = { 0 };
    wait_allow_interrupt();
    for (int len = 0; (len = fuse_session_receive_buf(membrane.session, &request)) > 0 || len == -EINTR;) {
        if (len < 0)
            continue;
        pthread_mutex_lock(&membrane.busy);
        if (lifetime_continues())
            fuse_session_process_buf(membrane.session, &request);
        else
            refuse(request.mem);
        pthread_mutex_unlock(&membrane.busy);
    }
    free(request.mem);
    lifetime_end();
    return NULL;
}

int server_start(int fuse, struct err *e) {
    struct fuse_lowlevel_ops ops = { .init = on_init };
    struct fuse_args args = FUSE_ARGS_INIT(1, (char *[]){ (char[]){ MEMBRANE_PROGRAM } });
    char mounted[32];
    attributes_register(&ops);
    files_register(&ops);
    locks_register(&ops);
    names_register(&ops);
    (void)snprintf(mounted, sizeof mounted, "/dev/fd/%d", fuse);
    membrane.session = fuse_session_new(&args, &ops, sizeof ops, NULL);
    fuse_opt_free_args(&args);
    if (!membrane.session || fuse_session_mount(membrane.session, mounted) < 0)
        return err_set(e, "libfuse cannot serve the mount");
    return thread_start(&thread, serve, NULL, e);
}

/* This unmaps the pages too. A dirty one may outlast the first attempt, which tries to write it. */
static void drop_cache(struct node *node) {
    for (int attempt = 0; attempt < 2 && node->opens; attempt++)
        fuse_lowlevel_notify_inval_inode(membrane.session, node_id(node), 0, 0);
}

void server_stop(void) {
    /* Once the request in hand is done, the nodes change no more. The thread must go on refusing, because
     * the kernel cannot drop a page that it is reading. */
    pthread_mutex_lock(&membrane.busy);
    nodes_visit(quota_let_go);
    pthread_mutex_unlock(&membrane.busy);
    nodes_visit(drop_cache);
    pthread_mutex_lock(&membrane.busy);
    fuse_session_exit(membrane.session);
    wait_interrupt(thread, fuse_session_fd(membrane.session));
    pthread_mutex_unlock(&membrane.busy);
    pthread_join(thread, NULL);
    pthread_mutex_lock(&membrane.busy); /* for good, so that no waiter answers */
}
