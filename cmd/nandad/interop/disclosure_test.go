//go:build interop && linux

package interop

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// sdJWTPeer plays each part with the OpenWallet Foundation's library. The
// verifier finds the issuer's key as a stranger would, from its DID.
const sdJWTPeer = `
import crypto from 'node:crypto';
import {readFileSync} from 'node:fs';
import {SDJwtInstance} from '@sd-jwt/core';
import {digest, generateSalt} from '@sd-jwt/crypto-nodejs';

const [role, ...args] = process.argv.slice(2);
const read = path => readFileSync(path, 'utf8').trim();
const now = Math.floor(Date.now() / 1000);
const signer = path => data => crypto.sign(null, Buffer.from(data), read(path)).toString('base64url');
const verify = (jwk, data, signature) => crypto.verify(null, Buffer.from(data), {key: jwk, format: 'jwk'}, Buffer.from(signature, 'base64url'));
const library = more => new SDJwtInstance({hasher: digest, hashAlg: 'sha-256', saltGenerator: generateSalt, signAlg: 'EdDSA', kbSignAlg: 'EdDSA', ...more});
const methodOf = did => did + '#' + did.slice('did:key:'.length);

async function keyOf(kid) {
  let multikey = kid.split('#')[1];
  if (kid.startsWith('did:web:')) {
    const document = await (await fetch('https://' + decodeURIComponent(kid.split('#')[0].slice(8)) + '/.well-known/did.json')).json();
    multikey = document.verificationMethod.find(method => method.id === kid).publicKeyMultibase;
  }
  const number = [...multikey.slice(1)].reduce((n, c) => n * 58n + BigInt('123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz'.indexOf(c)), 0n);
  return {kty: 'OKP', crv: 'Ed25519', x: Buffer.from(number.toString(16).slice(4), 'hex').toString('base64url')};
}

const roles = {
  async verify(file, nonce) {
    const key = await keyOf(JSON.parse(Buffer.from(read(file).split('.')[0], 'base64url')).kid);
    const {payload} = await library({
      verifier: (data, signature) => verify(key, data, signature),
      kbVerifier: (data, signature, {cnf}) => verify(cnf.jwk, data, signature),
    }).verify(read(file), {keyBindingNonce: nonce});
    return 'accepted ' + JSON.stringify(payload.claims);
  },
  present: (file, keyFile, frame) =>
    library({kbSigner: signer(keyFile)}).present(read(file), JSON.parse(frame), {kb: {payload: {iat: now, aud: 'bank.example', nonce: 'n-1'}}}),
  issue: async (keyFile, iss, sub) => library({signer: signer(keyFile)}).issue(
    {iss, sub, agent_name: 'urn:agent:shop', status_index: 0, iat: now, exp: now + 600,
     cnf: {jwk: {...await keyOf(methodOf(sub)), kid: methodOf(sub)}}, claims: {skills: ['sell'], compliance: ['SOC2', 'HIPAA']}},
    {claims: {_sd: ['skills', 'compliance'], _sd_decoy: 3, compliance: {_sd: [0, 1]}}},
    {header: {typ: 'agent-attestation+sd-jwt', kid: methodOf(iss)}}),
};
console.log(await roles[role](...args).catch(error => 'refused ' + error.message));
`

func TestInteropSDJWT(t *testing.T) {
	t.Parallel()
	need(t, "node", "npm")
	dir := filepath.Join(filepath.Dir(nandad), joseFolder)
	if failure, err := os.ReadFile(filepath.Join(dir, "failure")); err == nil {
		t.Fatalf("%s", failure)
	}
	script := filepath.Join(dir, "sd-jwt.mjs")
	check(t, os.WriteFile(script, []byte(sdJWTPeer), 0o600))
	d := startDaemon(t, "")
	peer := func(arguments ...string) string {
		return run(t, "env", append([]string{"NODE_EXTRA_CA_CERTS=" + d.caFile(), "node", script}, arguments...)...)
	}
	newKey := func() (file, id string) {
		file = filepath.Join(t.TempDir(), "key.pem")
		return file, strings.TrimSpace(run(t, nandad, "key", "generate", file))
	}
	key, id := newKey()
	auditorKey, auditor := newKey()
	present := func(token, claim string) string {
		return tempFile(t, run(t, nandad, "disclose", "present", token, "--claim", claim, "--key", key, "--audience", "bank.example", "--nonce", "n-1"))
	}
	verify := func(presentation string) string {
		return d.command("disclose", "verify", "@shop", presentation, "--issuer", auditor, "--audience", "bank.example", "--nonce", "n-1")
	}
	d.command("register", "@shop", "--id", id, "--endpoint", "https://shop.example")
	d.command("facts", "publish", "@shop", tempFile(t, `{"label": "Shop", "skills": ["sell", "wholesale"], "supplier": "Mill", "selectively_disclosable": ["/skills/1", "/supplier"]}`))

	withheld := tempFile(t, d.command("disclose", "get", "@shop"))
	expect(t, peer("verify", withheld), "accepted", `"skills":["wholesale"]`, `"supplier":"Mill"`)
	expect(t, peer("verify", present(withheld, "/skills/0"), "n-1"), `accepted {"skills":["wholesale"]}`)
	expect(t, peer("verify", present(withheld, "/skills/0"), "n-2"), "refused", "Nonce")
	expect(t, verify(tempFile(t, peer("present", withheld, key, `{"claims": {"supplier": true}}`))), `{"supplier":"Mill"}`)

	ours := tempFile(t, d.command("attest", "@shop", "--sd-jwt", "--key", auditorKey, "--skill", "sell", "--compliance", "SOC2", "--compliance", "HIPAA"))
	expect(t, peer("verify", present(ours, "/compliance/HIPAA"), "n-1"), `accepted {"compliance":["HIPAA"]}`)

	theirs := tempFile(t, peer("issue", auditorKey, auditor, id))
	expect(t, verify(tempFile(t, peer("present", theirs, key, `{"claims": {"compliance": {"1": true}}}`))), `{"compliance":["HIPAA"]}`)
	expect(t, verify(present(theirs, "/skills")), `{"skills":["sell"]}`)
}
