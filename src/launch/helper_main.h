/* The main() of a helper's supervisor. See helper_control/helper.h. */
#pragma once

int helper_main(char **words);
