// Reads {credential} and prints {credential, documents}, all signed by the libraries.
import {readFileSync} from 'node:fs';
import {DataIntegrityProof} from '@digitalbazaar/data-integrity';
import {generate} from '@digitalbazaar/ed25519-multikey';
import {createSignCryptosuite} from '@digitalbazaar/eddsa-jcs-2022-cryptosuite';
import {issue} from '@digitalbazaar/vc';
import {createCredential, createList} from '@digitalbazaar/vc-bitstring-status-list';

const key = await generate();
key.controller = `did:key:${key.publicKeyMultibase}`;
key.id = `${key.controller}#${key.publicKeyMultibase}`;

const sign = unsigned => issue({
  credential: {...unsigned, issuer: key.controller},
  suite: new DataIntegrityProof({signer: key.signer(), cryptosuite: createSignCryptosuite()}),
  documentLoader: url => { throw new Error(`refusing to load ${url}`); }
});

const {credential} = JSON.parse(readFileSync(0, 'utf8'));
const documents = {};
if(credential.credentialStatus) {
  const {statusListCredential: id, statusListIndex, statusPurpose} = credential.credentialStatus;
  const list = await createList({length: 131072});
  list.setStatus(Number(statusListIndex), process.argv.includes('--flagged'));
  documents[id] = await sign(await createCredential({id, list, statusPurpose}));
}
console.log(JSON.stringify({credential: await sign(credential), documents}));
