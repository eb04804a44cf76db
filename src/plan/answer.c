#include "plan/answer.h"

#include "base/text.h"
#include "policy/ambient.h"
#include "policy/web.h"

static struct answer by_rules(const struct inquiry *q) {
    const struct decision decision = authority_decide(q->authority, q->question);
    struct answer answer = { .allowed = decision.allowed, .rule = decision.rule };
    if (!decision.rule)
        answer.remedy = q->question;
    return answer;
}

static struct answer answer_variable(const struct inquiry *q) {
    const char *name = q->question->word;
    const string_vec *own = &q->request->manifest->entry.env;
    struct answer answer = by_rules(q);
    if (answer.rule && !answer.allowed)
        return answer;
    if (text_equal(name, "LISTEN_FDS") || text_equal(name, "LISTEN_PID") ||
        text_equal(name, "LISTEN_FDNAMES"))
        return (struct answer){ .reason =
                                    "it describes descriptors of the caller's, so it is never passed on" };
    VEC_FOR (assignment, own)
        if (text_after(*assignment, arena_printf(q->arena, "%s=", name)))
            return (struct answer){ true, .reason = "entry.env sets it, so the value is never the caller's" };
    if (!answer.allowed && ambient_share_of(q->question) == AMBIENT_WHOLE)
        return (struct answer){ true, .reason = "every program gets this variable" };
    if (!answer.allowed && (text_equal(name, "PATH") || text_equal(name, "HOME")))
        return (struct answer){ true, .reason = "every program has it, with a value that Ambit chooses",
                                .remedy = answer.remedy };
    return answer;
}

static struct answer answer_secret(const struct inquiry *q) {
    struct answer answer = by_rules(q);
    if (answer.allowed)
        answer.reason =
            arena_printf(q->arena, "the program finds it at " PLAN_SECRETS "/%s", q->question->word);
    VEC_FOR (secret, &q->plan->secrets)
        if (!answer.allowed && secret->is_sent && text_equal(secret->name, q->question->word))
            answer.reason = "auth= adds it to requests outside the sandbox, where the program cannot read it";
    return answer;
}

static struct answer answer_log(const struct inquiry *q) {
    struct answer answer = by_rules(q);
    const char *name = q->question->word;
    if (answer.allowed && q->question->actions == ACTION_WRITE)
        answer.reason = arena_printf(q->arena, "the program writes to " PLAN_LOG_WRITE "/%s", name);
    else if (answer.allowed)
        answer.reason =
            arena_printf(q->arena, "the program finds it at " PLAN_LOG_READ "/%s/" PLAN_LOG_LINES, name);
    return answer;
}

static struct answer answer_call(const struct inquiry *q) {
    struct answer answer = by_rules(q);
    int number = 0;
    while (number < SYSCALL_LIMIT &&
           !(syscall_name(number) && text_equal(syscall_name(number), q->question->word)))
        number++;
    if (number == SYSCALL_LIMIT)
        return (struct answer){ .reason = "this machine has no such system call" };
    if (answer.rule && !answer.allowed)
        return answer;
    enum treatment treatment = q->plan->syscalls.treatment[number];
    if (treatment == CALL_FORK && !q->plan->paths.may_spawn) {
        static const struct rule self = { .scheme = SCHEME_PROCESS, .actions = ACTION_SPAWN, .word = "self" };
        answer = (struct answer){ .reason = "it takes a spawn rule to make a process", .remedy = &self };
    } else if (!answer.allowed && ambient_share_of(q->question) == AMBIENT_WHOLE) {
        answer = (struct answer){ true,
                                  .reason = treatment == CALL_ALLOW
                                                ? "it is on the default list"
                                                : "it is on the default list, with checks on its arguments" };
    } else if (!answer.allowed && ambient_share_of(q->question) == AMBIENT_PART) {
        answer.reason = "only its harmless uses are on the default list";
    }
    return answer;
}

static struct answer answer_port(const struct inquiry *q) {
    const struct endpoint *endpoint = &q->question->endpoint;
    struct answer answer = by_rules(q);
    bool connects = q->question->actions == ACTION_CONNECT;
    unsigned classes = endpoint->kind == HOST_NETWORK ? network_classes(&endpoint->network) : 0;
    bool is_wildcard = !connects && (endpoint->kind == HOST_ANY || classes == ADDRESS_UNSPECIFIED);
    if (answer.allowed && connects && endpoint->kind == HOST_NAME && !endpoint_is_localhost(endpoint))
        answer.reason = "the name was not looked up; a run also checks each address that it returns";
    else if (!answer.rule && (endpoint_is_localhost(endpoint) || classes == ADDRESS_LOOPBACK || is_wildcard))
        answer.reason =
            "that port of the host's is out of reach; the program has a private one on its own loopback";
    else if (!answer.rule && connects && classes)
        answer.reason = "a rule for a name covers an address only once that name has returned it";
    return answer;
}

static struct answer answer_web(const struct inquiry *q) {
    struct answer answer = by_rules(q);
    struct decision wider = q->question->scheme == SCHEME_HTTP
                                ? web_decide_request(q->authority, q->question)
                                : web_decide_tunnel(q->authority, &q->question->endpoint);
    if (!answer.rule && wider.allowed && !q->question->auth)
        return (struct answer){ true, wider.rule, .reason = "that rule allows the whole connection" };
    return answer;
}

int answer_find(struct arena *a, const struct plan_request *request, struct plan *plan,
                const struct rule *question, struct answer *out, struct err *e) {
    static struct answer (*const methods[SCHEME_COUNT])(const struct inquiry *) = {
        [SCHEME_FILE] = answer_file,     [SCHEME_DEVICE] = answer_file, [SCHEME_SYS] = answer_file,
        [SCHEME_PROCESS] = answer_spawn, [SCHEME_UNIX] = answer_socket, [SCHEME_ENV] = answer_variable,
        [SCHEME_KERNEL] = answer_call,   [SCHEME_TCP] = answer_port,    [SCHEME_UDP] = answer_port,
        [SCHEME_TLS] = answer_web,       [SCHEME_HTTP] = answer_web,    [SCHEME_SECRET] = answer_secret,
        [SCHEME_LOG] = answer_log,
    };
    struct inquiry q = { a, request, &request->manifest->authority, plan, question, plan->cmd };
    if (plan->wasi && wasi_lacks(question->scheme)) {
        *out = (struct answer){ .reason = "a WebAssembly module has no way to use it" };
        return 0;
    }
    if (plan->wasi)
        q.authority = &plan->wasi->authority;
    if (question->path.text)
        q.path = path_target_expand(a, &question->path, &request->anchors);
    if (!q.path) {
        err_fill(e, 0, "cannot tell what \"%s\" means: the working directory or HOME is unknown",
                 rule_text(a, question));
        return err_hint(e, "write the path in full");
    }
    *out = (methods[question->scheme] ? methods[question->scheme] : by_rules)(&q);
    if (question->path.tree && !out->allowed && !out->part)
        out->part = q.path;
    return 0;
}
