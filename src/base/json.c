#include "base/json.h"

#include <stdio.h>
#include <sys/random.h>

#include "base/text.h"

void json_seed(void) {
    uint32_t seed = 0;
    if (getrandom(&seed, sizeof seed, GRND_INSECURE) == sizeof seed)
        json_object_seed(seed);
}

json_t *json_text(const char *text) {
    if (!text)
        return json_null();
    AUTO_BUF struct buf valid = { 0 };
    for (size_t left = strlen(text); left > 0;) {
        uint32_t code_point = 0;
        size_t width = text_decode(text, left, &code_point);
        if (width > 0) {
            buf_add(&valid, text, width);
        } else {
            buf_puts(&valid, "\xef\xbf\xbd");
            width = 1;
        }
        text += width;
        left -= width;
    }
    return json_string_nocheck(buf_text(&valid));
}

json_t *json_texts(const string_vec *texts) {
    json_t *array = json_array();
    VEC_FOR (text, texts)
        json_array_append_new(array, json_text(*text));
    return array;
}

void json_print(json_t *value) {
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_ENCODE_ANY);
    (void)putchar('\n');
    json_decref(value);
}
