#!/bin/sh
# Idle ping, then iperf3 each way at once with ping beside it. The figures are of the emulated air.
#
#   sudo rpnc lab --snr 8 -- tools/measure_lab.sh [IPERF3 OPTIONS]
set -eu

pings() {
    ip netns exec "$RPNC_NS_A" ping -n -c "$2" -i "$3" "$RPNC_IP_B" | sed -n 's/.*time=\([0-9.]*\) ms/\1/p' | sort -n |
        awk -v label="$1" '{ ms[NR] = $1 }
            END { print label ": median " ms[int(NR / 2) + 1] " ms, 98% under " ms[int(NR * 0.98)] " ms, of " NR }'
}

pings "idle ping" 200 0.053
ip netns exec "$RPNC_NS_B" iperf3 -s -1 >/dev/null &
sleep 0.5
pings "loaded ping" 90 0.203 &
ip netns exec "$RPNC_NS_A" iperf3 -c "$RPNC_IP_B" --bidir -t 20 -f k "$@" | grep receiver
wait
