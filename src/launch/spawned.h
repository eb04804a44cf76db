/* The main() of a spawned capsule's supervisor. See broker/portal/spawner.h. */
#pragma once

int spawned_main(void);
