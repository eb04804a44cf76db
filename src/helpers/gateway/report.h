/* Tells the supervisor what happened. Repeats are counted, and sent at the next flush. Any thread may report.
 */
#pragma once

#include "helper_control/gateway_protocol.h"
#include "policy/rule.h"

void report_init(int channel);

/* `deny` is the rule that refused `request`, or NULL if none allows it. */
void report_denial(const struct rule *request, const struct rule *deny);

/* A refusal or failure that no rule would mend. `target` is a URL without its query, or HOST:PORT. */
void report_refusal(const char *target, const struct err *e);

/* A connection under a tls or tcp rule. `request` has the port, the server name if there is one, and the
 * address that was reached. */
void report_tunnel(const struct rule *request, enum pin_check pin);

/* A request that went to a server. `status` is 0 if no reply came; `secret` is a name, or NULL. */
void report_request(const char *method, const char *url, unsigned status, const char *secret,
                    enum pin_check pin);

void report_flush(void);
