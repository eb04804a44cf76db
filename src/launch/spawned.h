/* The main() of a spawned capsule's supervisor. See grants/spawner.h. */
#pragma once

int spawned_main(void);
