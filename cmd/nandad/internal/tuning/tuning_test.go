package tuning

import "testing"

func TestHeadroom(t *testing.T) {
	for live, want := range map[uint64]int{0: 800, 4 << 20: 800, 32 << 20: 100, 256 << 20: 12, 64 << 30: 12} {
		if got := percentFor(live); got != want {
			t.Errorf("with %d bytes live: %d%%, want %d%%", live, got, want)
		}
	}
}
