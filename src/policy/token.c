#include "policy/token.h"

#include "base/text.h"
#include "policy/ascii.h"

#define BLANKS " \t\r\n"
#define ESCAPED "\"\\*"

static void add(struct buf *text, struct token *token, char c) {
    if (c == '*' && token->stars++ == 0)
        token->first_star = text->len;
    buf_add(text, &c, 1);
}

/* Reads from an opening quote to just past the closing one. */
static int read_quoted(const char **rest, struct buf *text, struct token *token, struct err *e) {
    const char *at = *rest + 1;
    for (; *at != '"'; at++) {
        if (!*at)
            return err_set(e, "a double quote is not closed");
        if (*at != '\\') {
            add(text, token, *at);
        } else if (ascii_in(at[1], ESCAPED)) {
            buf_add(text, ++at, 1);
        } else {
            err_fill(e, 0, "unknown escape '%.2s'", at);
            return err_hint(e, "between quotes, the escapes are \\\", \\\\ and \\*");
        }
    }
    token->quoted = true;
    *rest = at + 1;
    return 0;
}

int token_next(struct arena *a, const char **rest, struct token *out, struct err *e) {
    AUTO_BUF struct buf text = { 0 };
    struct token token = { 0 };
    const char *start = *rest + strspn(*rest, BLANKS);
    const char *at = start;
    while (*at && !ascii_in(*at, BLANKS "\""))
        add(&text, &token, *at++);

    bool may_quote = at == start || (at[-1] == '=' && start + strspn(start, ASCII_LETTERS) == at - 1);
    if (*at == '"' && may_quote && read_quoted(&at, &text, &token, e) < 0)
        return -1;
    if (*at && !ascii_in(*at, BLANKS)) {
        err_fill(e, 0, "a double quote is in the middle of a word");
        return err_hint(
            e, "quote the whole target, as in \"/my files/**\", and write \\\" for a quote within it");
    }
    if (at > start)
        token.text = arena_strndup(a, buf_text(&text), text.len);
    *rest = at;
    *out = token;
    return 0;
}

void token_format_path(struct buf *out, const char *anchor, const char *path, bool tree) {
    const char *quote = strpbrk(path, BLANKS ESCAPED TOKEN_GLOB_MARKS) ? "\"" : "";
    buf_printf(out, "%s%s", quote, anchor);
    if (text_equal(path, "/") && (anchor[0] || tree))
        path = "";
    for (; *path; path++) {
        if (ascii_in(*path, ESCAPED))
            buf_puts(out, "\\");
        buf_add(out, path, 1);
    }
    buf_printf(out, "%s%s", tree ? "/**" : "", quote);
}

int token_unknown(const char *what, const char *typed, const string_vec *known, struct err *e) {
    AUTO_BUF struct buf list = { 0 };
    struct text_guess guess = { .typed = typed };
    VEC_FOR (word, known) {
        text_guess_offer(&guess, *word);
        buf_printf(&list, "%s%s", list.len ? ", " : "", *word);
    }
    err_fill(e, 0, "unknown %s '%s'", what, typed);
    if (text_guess_is_close(&guess))
        return err_hint(e, "did you mean '%s'?", guess.best);
    return err_hint(e, "the choices are: %s", buf_text(&list));
}
