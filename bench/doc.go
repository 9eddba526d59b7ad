// Command bench measures nandad against Knot and NSD and says which targets
// it meets. It needs Linux, two cores, and knotd, kzonesign, nsd, dnsperf and
// taskset on the PATH. Everything listens on 127.0.0.1.
//
//	make bench
//	make bench BENCHFLAGS='-dir /var/tmp/bench -suites plain -mixes= -servers nandad,nsd'
//
// # Data
//
// A seeded population of agents under 10,000 domains, each with its facts at
// the usual path, is imported into nandad, which runs with one worker, a
// fixed public URL and otherwise its default settings. Its background signer
// finishes before anything is measured.
//
// Knot and NSD load the zone that nandad exports; for queries with DO, that
// zone signed by kzonesign (Ed25519, NSEC). Both have one UDP worker, minimal
// responses, and no rate limit, journal or query log. NSD restarts faster from
// its compiled database and is smaller without it, so only the restart suite
// gives it one. The echo server looks nothing up: it pads each query to the
// mean reply size, which shows the socket's limit.
//
// # Rounds
//
// Each server is pinned to one core; dnsperf and this program, to the other.
// A sample of answers must first be the same on every server. After a warm-up
// the servers take turns, in an order that rotates, and tables give the median
// round. Each round draws new queries, TXT and SVCB alike, and gives the same
// ones to every server, with EDNS, 100 outstanding over 4 sockets. Names are
// uniformly random, Zipf (exponent 1.1), or absent and never repeated. A round
// fails on a wrong rcode, or replies too short to hold the answers. A query
// unanswered for a second is lost. CPU time and PSS come from /proc and cover
// a server's forks; PSS is read after the rounds. The kernel divides CPU time
// into user and system by sampling, so short rounds make user time coarse.
// Where queries/s is below queries per CPU-second, dnsperf was the limit, and
// the server's time includes going to sleep and waking.
//
// # Suites
//
// plain asks without DO. For latency, one thread sends at an even pace, half
// the slowest server's rate, whether or not replies have come.
//
// restart times from starting a pinned server to its first correct answer for
// an agent, after one untimed start that warms the page cache.
//
// updates gives random agents new endpoints, in a copy of the data. It
// alternates quiet rounds with rounds in which 20 batches of 50 are sent each
// second from dnsperf's core, then lets nandad have both cores and sends large
// batches as fast as they are acknowledged. Every updated agent is read back
// over DNS, the second time after killing and restarting nandad. Record sizes
// are means, from nandad's gauge of stored bytes.
//
// dnssec asks with DO, and adds Knot's mod-onlinesign. In the flood, one query
// in five is for an absent name and only the other four are counted, so a
// server that is held back by dnsperf alone keeps 80% of its rate.
//
// growth imports, restarts and queries nandad alone, without DNSSEC, at several
// sizes. Growth is linear or better when an agent costs no more at the largest
// size than at the smallest.
//
// The exit status is non-zero when a suite cannot run or an answer is wrong. A
// missed target is only reported.
package main
