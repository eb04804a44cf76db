libambit(3)

# NAME

libambit - capabilities for programs that run under Ambit

# SYNOPSIS

```
#include <ambit.h>

cc prog.c $(pkg-config --cflags --libs ambit)
```

# DESCRIPTION

A capability is an *ambit_cap*, with one interface. A program starts with those
that its rules grant, and can narrow them, pass them on and receive more. The
library is a convenience: the sandbox enforces everything, and the same services
speak Varlink at _/run/ambit/portal_, in calls of up to 64 KiB on up to 128
connections.

Every function may be called from any thread, also on one capability at once.
A capability does not carry over a *fork*(2). The header can be used from C++.

# ERRORS

A function that fails returns a negative number, and writes none of its outputs.
*ambit_strerror*() names the number, and *ambit_last_error*() describes the
thread's latest failure.

[[ *AMBIT_E_NAME*
:< no capability has that name
|  *AMBIT_E_INTERFACE*
:  it has another interface
|  *AMBIT_E_DENIED*
:  more than the program holds
|  *AMBIT_E_REFUSED*
:  the user, or Ambit, would not or could not
|  *AMBIT_E_DEAD*
:  the other side has ended or restarted
|  *AMBIT_E_PROTOCOL*
:  the other side broke the rules
|  *AMBIT_E_AGAIN*
:  nothing came in time, or there is no room yet
|  *AMBIT_E_TIMEOUT*
:  a call was sent, and not answered in time
|  *AMBIT_E_INVALID*
:  a bad argument
|  *AMBIT_E_TOO_LARGE*
:  past a limit, or the buffer's size
|  *AMBIT_E_UNSUPPORTED*
:  the capability cannot be used in that way
|  *AMBIT_E_SYSTEM*
:  see _errno_

# THE CAPSET

*ambit_list*(_index_, _&name_, _&interface_)
	Gives one entry and returns 1, or 0 past the end. Outside Ambit it is empty.

*ambit_get*(_name_, _interface_, _&cap_)
	Gets one. Each call of it, and of *ambit_retain*(), needs an *ambit_release*().

*ambit_interface_of*(_cap_), *ambit_interface_name*(_interface_), *ambit_fd*(_cap_)
	The descriptor is borrowed.

[[ *rule*
:< *interface*
:< *name*
|  log write NAME
:  AMBIT_LOG
:  NAME
|  log read NAME
:  AMBIT_FILE
:  NAME
|  file
:  AMBIT_DIRECTORY, AMBIT_FILE
:  its at=, or else its path
|  appdata
:  AMBIT_APPDATA
:  its path
|  secret read NAME
:  AMBIT_SECRET
:  NAME
|  tcp listen, name=NAME
:  AMBIT_TCP_LISTENER
:  NAME
|  http
:  AMBIT_HTTP_ENDPOINT
:  its URL
|  any http
:  AMBIT_FETCH
:  fetch
|  ipc call NAME
:  AMBIT_ENDPOINT
:  NAME
|  ipc serve NAME
:  AMBIT_SERVER
:  NAME
|  powerbox pick
:  AMBIT_FILE_PICKER
:  picker
|  share offer CAPSULE
:  AMBIT_SHARING
:  CAPSULE
|  service spawn CAPSULE
:  AMBIT_PROCESS_SPAWNER
:  CAPSULE

The console, clocks, randomness and pipes need no capability: use the C library.

# LOG, SECRET AND TCPLISTENER

*ambit_log*(_log_, _format_, ...)
	Writes one line, cut to fit in 4 KiB with its newline.

*ambit_secret_read*(_secret_, _buffer_, _size_)
	Copies all of it, and returns its length.

*ambit_tcp_accept*(_listener_)
	Waits for a connection, and returns its descriptor.

# DIRECTORY AND FILE

AppData is a Directory. A path that is absolute, has "..", or leads through a
symbolic link is *AMBIT_E_DENIED*.

*ambit_dir_sub*(_dir_, _path_, _&sub_), *ambit_dir_open*(_dir_, _path_, _flags_, _&file_)
	A folder or a regular file beneath it. _flags_ are those of *open*(2).

*ambit_dir_make*(), *ambit_dir_remove*(), *ambit_dir_rename*(), *ambit_dir_list*()
	Listing calls a function with each name, until that returns other than 0.

*ambit_file_read*(), *ambit_file_write*(), *ambit_file_size*()
	Reads and writes are whole, and at an offset.

*ambit_read_only*(_cap_, _&narrow_)
	The same object on a read-only mount, so that the kernel refuses every change
	through it, modes and times too. A File that was only opened to read does not
	protect those. A File from another program cannot be narrowed further.

A Directory that is passed to another program is mounted there, and nothing above
it comes along. One that is writable and has a deny rule within it, or that holds
a device or part of the sandbox itself, can be neither narrowed nor passed.
A program can hold 1,024 folders that are narrowed or received. Narrowing one
more is *AMBIT_E_UNSUPPORTED*.

# FILEPICKER AND SHARING

*ambit_pick*(_picker_, _flags_, _purpose_, _caps_, _room_)
	Waits for the user, and returns how many Files they chose, or Directories with
	*AMBIT_PICK_FOLDER*. *AMBIT_PICK_WRITE* asks to write as well.

*ambit_share*(_sharing_, _object_, _label_, _writable_, _seconds_, _&revoker_)
	Shows a Directory or File in the other capsule, at /shared/_label_. It must
	come from a rule, a pick or a share, and not be narrowed or received.

*ambit_revoke*(_revoker_)
	It has taken effect on return. Releasing a Revoker leaves the share standing.

# FETCH AND HTTPENDPOINT

A Fetch makes the requests that a program's _http_ rules allow. Ambit does the
TLS and adds any secret. An HttpEndpoint is a Fetch for one URL pattern: with it,
a _url_ that does not start with a scheme is relative to that pattern, and has no
leading slash. Either can be passed to a program with no network rule. Once the
run that has the rules ends, each use is *AMBIT_E_DEAD*.

*ambit_fetch_narrow*(_fetch_, _methods_, _url_, _&narrow_)
	_methods_ and _url_ are as in a rule, such as "GET,HEAD" and
	"https://example.com/v1/\*\*". NULL leaves that part as it is. More than
	_fetch_ holds is *AMBIT_E_DENIED*. The result outlives the release of _fetch_,
	and a chain can have 16 narrowings.

*ambit_fetch_endpoint*(_fetch_, _methods_, _url_, _&endpoint_), *ambit_fetch_url*(_endpoint_)
	The same, but gives an HttpEndpoint. The second returns its pattern, which for
	one that was received is only its sender's word.

*ambit_fetch*(_fetch_, _request_, _&reply_)
	Sends the whole body, and returns the server's status. It follows no redirect.
	The library sets Host and Content-Length, and refuses those, Connection,
	Expect, Transfer-Encoding and Upgrade. Past _timeout_ms_ the result is
	*AMBIT_E_TIMEOUT*. If Ambit answers in the server's place, *ambit_last_error*()
	has its words, and the result is:

[[ *AMBIT_E_DENIED*
:< a rule or a narrowing does not allow it
|  *AMBIT_E_AGAIN*
:  over the rule's rate
|  *AMBIT_E_INVALID*
:  malformed, such as a path with ".."
|  *AMBIT_E_TOO_LARGE*
:  headers over 32 KiB
|  *AMBIT_E_REFUSED*
:  the server cannot be reached or verified, or too much is open

*ambit_http_header*(_reply_, _name_, _index_)
	The value of one header of that name, in any case, or NULL past the last. With
	a NULL _name_ it gives each whole line.

*ambit_http_read*(_reply_, _buffer_, _size_), *ambit_http_close*(_reply_)
	Reading returns the body as it comes, and 0 only once it is whole. One that is
	cut short ends in *AMBIT_E_PROTOCOL*. A read can be tried again after a timeout.

# ENDPOINTS

An Endpoint is one connection to a Server. A message has up to 4 MiB of bytes and
8 capabilities. The structures are in _ambit.h_; start each from zero. A negative
_timeout_ms_ means no limit.

*ambit_call*(_endpoint_, _method_, _&message_, _&inbox_, _timeout_ms_)
	Returns the server's status, which is never negative. After *AMBIT_E_AGAIN*
	nothing was sent. After *AMBIT_E_TIMEOUT* the server may still act, and the
	call keeps its room on the connection until it is answered.

*ambit_submit*(_endpoint_, _requests_, _count_), *ambit_collect*(_endpoint_, _done_, _room_, _timeout_ms_)
	Both return how many. The first never waits. A request and its inbox must stay
	in place until the second gives it back, with its _result_, in the order of
	the answers.

*ambit_receive*(_server_, _events_, _room_, _timeout_ms_)
	Returns how many. Give each event an inbox first. Connections take turns, and
	the calls of each come in order. *AMBIT_CALLED* has a _ticket_ to answer with.
	*AMBIT_CLOSED* ends a connection, whose calls are dropped. *AMBIT_RELEASED*
	follows when that was the last copy of a minted Endpoint.

*ambit_return*(_server_, _replies_, _count_)
	Answers in any order, from any thread, and never waits. Each reply gets a
	_result_, which is *AMBIT_E_DEAD* if its caller has gone. After any error but
	that and *AMBIT_E_TOO_LARGE*, the call is still to be answered.

*ambit_server_new*(_&server_), *ambit_server_mint*(_server_, _number_, _&endpoint_)
	A Server that no wire leads to, and an Endpoint to any Server, to pass on or
	export. _number_ is not 0.

A call or reply that does not fit its inbox fails with *AMBIT_E_TOO_LARGE*, and
the connection goes on.

## Badges and capabilities

Each event has a badge: the caller's _service_ and _instance_ for a wire, or the
_number_ that was minted. Passing an Endpoint makes a new connection with the same
badge, which its holder cannot change.

Capabilities are copied. A bit in a message's _move_ also releases the sender's
reference, once the message is submitted or returned, or once *ambit_call*() has a
status. On failure the sender still has it.

## Restarts

When a server ends, calls in flight and all later ones fail with *AMBIT_E_DEAD*.
*ambit_get*() then makes a new connection, whose calls wait for the next instance.
Minted Endpoints die with the instance that made them.

## Event loops

Call *ambit_collect*() or *ambit_receive*() with a timeout of 0 until it returns
*AMBIT_E_AGAIN*. Only that arms *ambit_fd*(), which then becomes readable when
there is more. Do not read from it.

## Limits

A connection holds 64 unanswered calls, with 32 capabilities and 8 MiB among
them. Each call counts the larger of its message and its inbox: nothing up to 480
bytes, and otherwise whole blocks of 128 KiB. A Server holds 4,096 connections,
and 256 for one service or one minted Endpoint; any more are dead on arrival.
The capabilities that one of these has sent, and the Server has yet to receive,
may take up half of the server's *RLIMIT_NOFILE*. The connection that brings more
is closed.

Calls go through shared memory, and a thread that waits spins for up to 50
microseconds while that pays. A peer that corrupts the memory, or leaves more
unread than it asked for, loses its connection. The caller makes the memory with
*memfd_create*(2), so under a memory limit that no cgroup enforces, an Endpoint
cannot be got, minted or received.

For a program that has peers, *SO_LINGER* with a time above 0 is left off, so
that it cannot make another wait in *close*(2). The kernel counts descriptors in
flight for a whole user, so any of that user's programs can make passing a
capability fail with *ETOOMANYREFS*.

# PROCESSSPAWNER

*ambit_spawn*(_spawner_, _options_, _&process_)
	Starts the installed capsule in a sandbox of its own. _options_ gives its
	arguments, its rules, its streams, and up to 63 named capabilities for its
	CapSet. Each rule must lie within both the spawner's authority and the
	capsule's manifest, or the result is *AMBIT_E_DENIED*. Its own logs, AppData
	and programs need only the latter. It has the spawner's denies, and limits no
	higher. A rule with rate= cannot be given: pass an HttpEndpoint, which shares
	the count. Paths are compared by the files that they reach. A host name may
	have a private address, so a wildcard on both sides does not hold it.

*ambit_process_wait*(_process_, _timeout_ms_, _&status_)
	_status_ is as from *waitpid*(2). *ambit_fd*() is readable once it has ended.

*ambit_process_kill*(_process_, _signal_)
	Releasing the Process kills it too, as does the spawner's end.

*ambit_export*(_name_, _cap_), *ambit_process_export*(_process_, _name_, _interface_, _timeout_ms_, _&cap_)
	The first gives the spawner a copy, and the second waits for it. Only a
	process's first 64 exports can be found.

A program can have 64 spawned capsules at once, and each of those 8, three levels
deep. A FilePicker, Sharing, Revoker, ProcessSpawner, Process or Server cannot be
passed to another program.
