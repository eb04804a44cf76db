/* Looks names up for the resolver (workers/resolver.c). A look-up carries data out, so a name is checked
 * against the rules first. Of its addresses, only those that some rule lets the program use are handed out.
 */
#pragma once

#include "monitor/net/net.h"

request_handler lookup_serve;
void lookup_end_all(struct net *net);
