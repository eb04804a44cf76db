#include "grants/areas.h"

#include <errno.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/path.h"
#include "base/text.h"
#include "grants/membrane.h"

static bool is_listed(const string_vec *places, const char *place) {
    VEC_FOR (listed, places)
        if (text_equal(*listed, place))
            return true;
    return false;
}

/* The rule that gives the place, or NULL if it is denied. */
static const struct rule *rule_for(const struct authority *authority, const char *place) {
    const struct rule request = { .scheme = SCHEME_APPDATA,
                                  .actions = ACTION_READ | ACTION_WRITE,
                                  .path.text = place };
    const struct decision decision = authority_decide(authority, &request);
    return decision.allowed ? decision.rule : NULL;
}

/* Denied places count too, so that a deny never makes another rule the only one. Returns how many are not. */
static int list_places(struct arena *a, const struct owner *owner, const struct authority *authority,
                       string_vec *places, struct err *e) {
    int allowed = 0;
    VEC_FOR (rule, &authority->allow) {
        if (rule->scheme != SCHEME_APPDATA || owner_is_general(owner) || is_listed(places, rule->path.text))
            continue;
        if (places->len == APPDATA_MAX_AREAS) {
            err_fill(e, E2BIG, "the rules name more than %d areas of AppData", APPDATA_MAX_AREAS);
            return err_hint(e, "use folders within one");
        }
        VEC_PUSH(a, places, rule->path.text);
        allowed += rule_for(authority, rule->path.text) != NULL;
    }
    return allowed;
}

static data_area_vec describe(const struct appdata *data, const struct authority *authority,
                              const string_vec *places, const string_vec *names) {
    data_area_vec list = { 0 };
    for (size_t i = 0; i < places->len; i++) {
        const struct rule *rule = rule_for(authority, places->items[i]);
        if (rule)
            VEC_PUSH(data->arena, &list,
                     (struct data_area){ rule, path_join(data->arena, data->path, names->items[i]),
                                         rule->quota_bytes != 0, .node = NULL });
    }
    return list;
}

int areas_foresee(struct arena *a, const struct owner *owner, struct plan_request *request, struct err *e) {
    const struct authority *authority = &request->manifest->authority;
    AUTO_APPDATA struct appdata data = APPDATA_NONE;
    string_vec places = { 0 };
    string_vec names = { 0 };
    int count = list_places(a, owner, authority, &places, e);
    if (count <= 0)
        return count;
    if (appdata_open(a, owner_id(a, owner), APPDATA_LOOK, &data, e) < 0)
        return -1;
    appdata_assign(&data, owner, &places, &names);
    request->areas = describe(&data, authority, &places, &names);
    return 0;
}

static int open_tally(struct areas *areas, const struct data_area *area, struct err *e) {
    const struct appdata *data = &areas->data;
    const char *name = arena_printf(data->arena, "%s.tally", path_name(area->host));
    if (membrane_check_host(e) < 0)
        return err_wrap(e, "\"%s\"", rule_text(data->arena, area->rule));
    int fd = fd_open(data->fd, name, O_RDWR | O_CREAT, 0600, RESOLVE_STRICT);
    VEC_PUSH(data->arena, &areas->tallies, (struct tally){ area->host, fd });
    return fd < 0 ? err_sys(e, "cannot open '%s/%s'", data->path, name) : 0;
}

int areas_open(struct arena *a, const struct owner *owner, const struct user *user,
               struct plan_request *request, struct areas *out, struct err *e) {
    const struct authority *authority = &request->manifest->authority;
    string_vec places = { 0 };
    string_vec names = { 0 };
    int count = list_places(a, owner, authority, &places, e);
    if (count <= 0)
        return count;
    if (appdata_open(a, owner_id(a, owner), APPDATA_SHARE, &out->data, e) < 0 ||
        appdata_provide(&out->data, owner, &places, user ? user->uid : geteuid(),
                        user ? user->gid : getegid(), &names, e) < 0)
        return -1;
    request->areas = describe(&out->data, authority, &places, &names);
    VEC_FOR (area, &request->areas)
        if (area->rule->quota_bytes && open_tally(out, area, e) < 0)
            return -1;
    return 0;
}

void areas_done(struct areas *areas) {
    VEC_FOR (tally, &areas->tallies)
        fd_drop(&tally->fd);
    appdata_done(&areas->data);
}

static const int *tally_of(const struct areas *areas, const struct data_area *area) {
    VEC_FOR (tally, &areas->tallies)
        if (text_equal(tally->host, area->host))
            return &tally->fd;
    abort(); /* the plan's areas are those that were opened */
}

int areas_mount(struct grants *grants, struct err *e) {
    VEC_FOR (area, &grants->plan->paths.areas) {
        const struct membrane_order order = { .has_tally = true, .quota_bytes = area->rule->quota_bytes };
        struct stat st;
        if (!order.quota_bytes)
            continue;
        if (lstat(area->host, &st) < 0)
            return err_sys(e, "cannot open '%s'", area->host);
        struct holding *holding = grants_hold(grants, area->node->path, area->host, true);
        holding->is_inert = area->node->access & ACCESS_NO_EXEC;
        if (membrane_mount(grants, holding, &st, order, tally_of(&grants->areas, area), e) < 0)
            return err_wrap(e, "%s", area->node->wanted_by);
    }
    return 0;
}
