package ohttp

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(text string) []byte { return must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

func readVectors[T any](t *testing.T, name string) (vectors T) {
	t.Helper()
	shared := os.Getenv("NANDAD_SHARED")
	if shared == "" {
		t.Skip("NANDAD_SHARED is not set, so there are no published vectors")
	}
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(shared, "vectors", name))), &vectors); err != nil {
		t.Fatal(err)
	}
	return vectors
}

var (
	testKey    = DeriveKey(7, [32]byte{1})
	testList   = must(testKey.Publish())
	testPublic = must(ParseKeys(testList))
)

func sealed(path string) ([]byte, *Exchange) {
	message, exchange, err := testPublic.Seal(Request{Method: "GET", Scheme: "https", Path: path})
	return message, must(exchange, err)
}

func TestAppendixAOfRFC9458(t *testing.T) {
	vector := readVectors[map[string]string](t, "ohttp/rfc9458-appendix-a.json")
	same := func(name string, got []byte) {
		t.Helper()
		if hex.EncodeToString(got) != vector[name] {
			t.Errorf("%s: got %x", name, got)
		}
	}
	key := PrivateKey{1, must(kemID.Scheme().UnmarshalBinaryPrivateKey(unhex(vector["gateway_secret_key"])))}
	same("key_config", must(key.Publish())[2:])
	plain, exchange, err := Open(unhex(vector["encapsulated_request"]), testKey, key)
	if err != nil {
		t.Fatal(err)
	}
	same("request_bhttp", plain)
	same("exported_secret", exchange.secret)
	if r := must(ParseRequest(plain)); r.Method+" "+r.Scheme+"://"+r.Authority+r.Path != "GET https://example.com/" {
		t.Errorf("got %+v", r)
	}
	response := unhex(vector["encapsulated_response"])
	same("encapsulated_response", must(exchange.seal(unhex(vector["response_bhttp"]), response[:16])))
	if r := must(exchange.Open(response)); r.Status != http.StatusOK {
		t.Errorf("got %+v", r)
	}
}

func TestEachCipherGoesThereAndBack(t *testing.T) {
	for _, aead := range aeads {
		public := testPublic
		public.aead = aead
		message, asker, err := public.Seal(Request{Method: "POST", Body: []byte("question")})
		plain, gateway, err := Open(must(message, err), testKey)
		request := must(ParseRequest(must(plain, err)))
		response := must(asker.Open(must(gateway.Seal(Response{Status: 404, Body: []byte("answer")}))))
		if string(request.Body) != "question" || response.Status != 404 || string(response.Body) != "answer" {
			t.Errorf("%v: got %+v and %+v", aead, request, response)
		}
	}
}

func TestAChangedByteSpoilsAMessage(t *testing.T) {
	request, exchange := sealed("/")
	response := must(exchange.Seal(Response{Status: 200}))
	flipped := func(message []byte, i int) []byte {
		message = slices.Clone(message)
		message[i] ^= 2
		return message
	}
	for i := range 2 * overhead {
		if _, _, err := Open(flipped(request, i), testKey); !errors.Is(err, ErrKey) {
			t.Errorf("byte %d of a request: %v", i, err)
		}
		if _, err := exchange.Open(flipped(response, i)); err == nil {
			t.Errorf("byte %d of a response is not protected", i)
		}
	}
	if _, other := sealed("/"); !failed(other.Open(response)) {
		t.Error("a response passes for another request's")
	}
}

func failed[T any](_ T, err error) bool { return err != nil }

func TestSizesComeInBuckets(t *testing.T) {
	short, exchange := sealed("/")
	if long, _ := sealed("/" + strings.Repeat("%3A", 255)); len(long) != len(short) {
		t.Errorf("requests have %d and %d bytes", len(short), len(long))
	}
	for body, want := range map[int]int{0: 4096, 4000: 4096, 4096: 8192, 9000: 16384, 3 << 20: 4 << 20} {
		if got := len(must(exchange.Seal(Response{Status: 200, Body: make([]byte, body)}))) - 32; got != want {
			t.Errorf("a body of %d bytes is padded to %d", body, got)
		}
	}
	if !failed(exchange.Seal(Response{Status: 200, Body: make([]byte, 4<<20)})) {
		t.Error("a response over the limit is sealed")
	}
	if _, _, err := testPublic.Seal(Request{Body: make([]byte, 16<<10)}); err == nil {
		t.Error("a request over the limit is sealed")
	}
}

func TestParseKeys(t *testing.T) {
	good, public := hex.EncodeToString(testList), hex.EncodeToString(testList[5:37])
	for list, cause := range map[string]string{
		good:                       "",
		"0005 01 0010 ffff" + good: "", // a KEM that is unknown
		"002d 07 0020" + public + "0008 00030001 00010003": "",
		"": "no key",
		"0029 07 0020" + public + "0004 0001ffff":   "no key",
		"0025 07 0020" + public + "0000":            "malformed",
		"0028 07 0020" + public + "0003 000100":     "malformed",
		"002a 07 0020" + public + "0004 0001000100": "malformed",
		good + "00":        "malformed",
		good[:len(good)-2]: "malformed",
	} {
		key, err := ParseKeys(unhex(list))
		if cause == "" && (err != nil || key.id != 7) || cause != "" && (err == nil || !strings.Contains(err.Error(), cause)) {
			t.Errorf("%s: got key %d, %v", list, key.id, err)
		}
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add(testList)
	f.Fuzz(func(t *testing.T, list []byte) {
		if key, err := ParseKeys(list); err == nil && !bytes.Contains(list, must(key.key.MarshalBinary())) {
			t.Error("the key is not in the list")
		}
	})
}

func FuzzOpen(f *testing.F) {
	request, exchange := sealed("/")
	f.Add(request)
	f.Fuzz(func(t *testing.T, message []byte) {
		if plain, _, err := Open(message, testKey); err == nil && must(ParseRequest(plain)).Path != "/" {
			t.Error("a forged request opens")
		}
		if !failed(exchange.Open(message)) {
			t.Error("a forged response opens")
		}
	})
}
