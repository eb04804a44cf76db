/* What Ambit adds to jansson. */
#pragma once

#include <jansson.h>

#include "base/mem.h"

#define AUTO_JSON CLEANUP(json_decrefp)

/* Call before the first object is made. Otherwise jansson opens /dev/urandom for its hash tables. */
void json_seed(void);

/* A string from any bytes: those that are not UTF-8 become U+FFFD. NULL gives null. */
json_t *json_text(const char *text);
json_t *json_texts(const string_vec *texts);

/* Writes `value`, which it releases, to stdout. The output is ASCII, so it is safe on a terminal. */
void json_print(json_t *value);
