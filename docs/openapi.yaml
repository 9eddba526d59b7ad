openapi: 3.0.3
info:
  title: nandad
  version: "1"
  license: {name: Apache-2.0}
  description: |
    The HTTPS routes of a nandad registry. Each tag names the pages of the manual that give rules and limits.
    Replies may gain fields. Any route may reply 429, with Retry-After.

    An agent's client certificate can stand in for an agent token, and is the only way to get one. OpenAPI 3.0
    has no scheme for that.
servers: [{url: "https://127.0.0.1:8443"}]
tags:
  - {name: Agents, description: "See api.md, discovery.md and views.md."}
  - {name: Facts, description: "See facts.md, trust.md, disclosure.md and private-path.md."}
  - {name: Router, description: "See router.md."}
  - {name: Owners, description: "See owners.md and webhooks.md."}
  - {name: Accounts, description: "See accounts.md."}
  - {name: Certificates, description: "See certificates.md."}
  - {name: Ledger, description: "See ledger.md."}
  - {name: Console, description: "See console.md. These serve its pages, and may change with them."}
  - {name: Registry, description: "See operating.md, dnssec.md, cluster.md and oblivious.md."}
  - {name: Quilt, description: "See quilt.md, delegation.md and federation.md."}
  - {name: NAP, description: "The Nexus Agent Protocol. See nap.md."}
  - {name: Index, description: "For clients of the NANDA index. See nanda-index.md."}

# A route that names no credential is open to anyone, though one may show more.
security: [{}, {admin: []}, {login: []}, {claim: []}, {apiKey: []}, {agent: []}]

x-shorthand:
  types:
    - &string {type: string}
    - &strings {type: array, items: *string}
    - &integer {type: integer}
    - &number {type: number}
    - &boolean {type: boolean}
    - &time {type: string, format: date-time}
    - &object {type: object}
  security:
    - &operator [{admin: []}]
    - &loggedIn [{admin: []}, {login: []}]
    - &owner [{admin: []}, {login: []}, {claim: []}]
    - &writer [{admin: []}, {login: []}, {claim: []}, {apiKey: []}, {agent: []}]
    - &certified []
  parameters:
    - &name {in: path, name: name, required: true, schema: *string, description: "Any spelling, such as @acme:shop"}
    - &id {in: path, name: id, required: true, schema: *string}
    - &view {in: query, name: view, schema: *string}
    - &limit {in: query, name: limit, schema: *integer}
    - &offset {in: query, name: offset, schema: *integer}
    - &cursor {in: query, name: cursor, schema: *string}
    - &ifMatch {in: header, name: If-Match, schema: *string}
    - &ifNoneMatch {in: header, name: If-None-Match, schema: *string}
  responses:
    - &error {description: Refused, content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}}
    - &account {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Account'}}}}
    - &agent {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Agent'}}}}
    - &delegation {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Delegation'}}}}
    - &endpoints {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Endpoints'}}}}
    - &federation {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Federation'}}}}
    - &indexRecord {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/IndexRecord'}}}}
    - &indexReply {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/IndexReply'}}}}
    - &napAgents {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPAgents'}}}}
    - &napResolution {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPResolution'}}}}
    - &napStep {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPStep'}}}}
    - &namespace {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Namespace'}}}}
    - &node {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Node'}}}}
    - &notice {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Notice'}}}}
    - &registry {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Registry'}}}}
    - &results {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Results'}}}}
    - &route {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Route'}}}}
    - &session {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Session'}}}}
    - &statement {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Statement'}}}}
    - &json {description: OK, content: {application/json: {schema: *object}}}

paths:
  /v1/agents:
    get:
      summary: Search the agents that are in DNS
      tags: [Agents]
      parameters:
        - {in: query, name: q, schema: *strings}
        - {in: query, name: skill, schema: *strings}
        - {in: query, name: tool, schema: *strings}
        - {in: query, name: capability, schema: *strings}
        - {in: query, name: namespace, schema: *strings}
        - *limit
        - *cursor
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Matches'}}}}
        default: *error
  /v1/agents/{name}:
    parameters: [*name]
    get:
      summary: Read an agent
      tags: [Agents]
      parameters: [*view]
      responses: {"200": *agent, default: *error}
    put:
      summary: Register an agent, or replace its pointers
      tags: [Agents]
      security: *writer
      parameters: [*view, *ifMatch, *ifNoneMatch]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Spec'}}}}
      responses: {"200": *agent, "201": *agent, default: *error}
    delete:
      summary: Revoke an agent
      tags: [Agents]
      security: *writer
      parameters: [*ifMatch]
      responses: {"200": *agent, default: *error}
  /v1/agents/{name}/{action}:
    parameters:
      - *name
      - {in: path, name: action, required: true, schema: {type: string, enum: [activate, suspend, restore, deprecate, revoke, renew, purge, unview]}}
    post:
      summary: Take a step of the lifecycle
      tags: [Agents]
      security: *writer
      parameters: [*ifMatch]
      requestBody:
        content: {application/json: {schema: {type: object, properties: {reason: *string, sunset: *string, replacement: *string, view: *string}}}}
      responses: {"200": *agent, default: *error}
  /v1/batch:
    post:
      summary: Apply many writes, all or none
      tags: [Agents]
      security: *writer
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [writes], properties: {writes: {type: array, items: {$ref: '#/components/schemas/Write'}}, dry_run: *boolean}}}}
      responses: {"200": *results, default: *error}
  /v1/export:
    get:
      summary: Export the zone or every agent
      tags: [Agents]
      security: *operator
      parameters: [{in: query, name: format, schema: {type: string, enum: [zone, jsonl]}}, *view]
      responses: {"200": {description: OK, content: {text/dns: {}, application/jsonl: {}}}, default: *error}
  /v1/backup:
    post:
      summary: Copy the database and every private key
      tags: [Registry]
      security: *operator
      parameters: [{in: header, name: Nandad-Backup-Pass, required: true, description: Worked out from the data folder's keys, schema: *string}]
      responses: {"200": {description: OK, content: {application/octet-stream: {}}}, default: *error}
  /v1/watch:
    get:
      summary: Follow changes, as server-sent events
      tags: [Agents]
      parameters: [{in: query, name: after, schema: *integer}]
      responses: {"200": {description: OK, content: {text/event-stream: {}}}, default: *error}
  /rdap/domain/{name}:
    parameters: [*name]
    get:
      summary: Read an agent by RDAP (RFC 9083)
      tags: [Agents]
      responses: {"200": {description: OK, content: {application/rdap+json: {}}}, default: *error}
  /rdap/nameserver/{name}:
    parameters: [*name]
    get:
      summary: Read a name server by RDAP
      tags: [Agents]
      responses: {"200": {description: OK, content: {application/rdap+json: {}}}, default: *error}
  /rdap/help:
    get:
      summary: Read RDAP's help
      tags: [Agents]
      responses: {"200": {description: OK, content: {application/rdap+json: {}}}, default: *error}
  /v1/facts/{name}:
    parameters: [*name]
    get:
      summary: Read hosted facts, as a credential
      tags: [Facts]
      parameters: [*view, *ifNoneMatch]
      responses: {"200": {description: OK, content: {application/vc: {}}}, "304": {description: Not modified}, default: *error}
    put:
      summary: Publish plain facts, an A2A card or a credential
      tags: [Facts]
      security: *writer
      parameters: [*view, *ifMatch, *ifNoneMatch]
      requestBody: {required: true, content: {application/json: {schema: *object}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Published'}}}}
        "201": {description: Created, content: {application/json: {schema: {$ref: '#/components/schemas/Published'}}}}
        default: *error
    delete:
      summary: Stop hosting facts
      tags: [Facts]
      security: *writer
      parameters: [*ifMatch]
      responses: {"200": *agent, default: *error}
  /v1/facts:
    post:
      summary: Publish many agents' facts, all or none
      tags: [Facts]
      security: *writer
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [writes], properties: {writes: {type: array, items: {type: object, required: [agent_name, facts], properties: {agent_name: *string, facts: *object, view: *string}}}}}}}
      responses: {"200": *results, default: *error}
  /v1/cards/{name}:
    parameters: [*name]
    get:
      summary: Read hosted facts as an A2A card
      tags: [Facts]
      responses: {"200": *json, default: *error}
  /v1/mirror/{name}:
    parameters: [*name]
    get:
      summary: Read the registry's copy of facts, or of a document that they rest on
      tags: [Facts]
      parameters: [{in: query, name: url, schema: *string}]
      responses: {"200": *json, default: *error}
  /v1/disclosures/{name}:
    parameters: [*name]
    post:
      summary: Get the withheld claims, as an SD-JWT
      tags: [Facts]
      security: *writer
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [sd_jwt, expires], properties: {sd_jwt: *string, expires: *time, holder_key: *string}}}}}
        default: *error
  /v1/status/{list}/{page}:
    parameters:
      - {in: path, name: list, required: true, schema: {type: string, enum: [revocation, suspension]}}
      - {in: path, name: page, required: true, schema: *integer}
    get:
      summary: Read a status list
      tags: [Facts]
      parameters: [*ifNoneMatch]
      responses: {"200": {description: OK, content: {application/vc: {}}}, "304": {description: Not modified}, default: *error}
  /v1/keys:
    post:
      summary: Add a key to an agent's DID document
      tags: [Facts]
      security: *writer
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [agent_name, public_key], properties: {agent_name: *string, public_key: *string, overlap: *integer}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/AgentKeys'}}}}
        default: *error
  /v1/keys/{kid}:
    parameters: [{in: path, name: kid, required: true, schema: *string}]
    delete:
      summary: Withdraw an agent's key, or with no agent the registry's
      tags: [Facts]
      security: *writer
      parameters: [{in: query, name: agent, schema: *string}]
      responses:
        "200": {description: OK, content: {application/json: {schema: {oneOf: [{$ref: '#/components/schemas/AgentKeys'}, {$ref: '#/components/schemas/Registry'}]}}}}
        default: *error
  /v1/attestations/{name}:
    parameters: [*name]
    get:
      summary: Read what others have signed about an agent
      tags: [Facts]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [listings], properties: {listings: {type: array, items: *object}}}}}}
        default: *error
  /v1/statements:
    post:
      summary: Publish a signed statement
      tags: [Facts]
      security: *writer
      requestBody: {required: true, content: {application/json: {schema: *object}}}
      responses: {"200": *statement, default: *error}
  /v1/statements/{digest}:
    parameters: [{in: path, name: digest, required: true, schema: *string}]
    delete:
      summary: Revoke a statement
      tags: [Facts]
      security: *operator
      responses: {"200": *statement, default: *error}
  /v1/revocations:
    post:
      summary: Pass on an issuer's signed revocation
      tags: [Facts]
      requestBody: {required: true, content: {application/json: {schema: *object}}}
      responses: {"200": *statement, default: *error}
  /v1/trust/{name}:
    parameters: [*name]
    get:
      summary: Score an agent
      tags: [Facts]
      parameters:
        - {in: query, name: issuer, schema: *strings}
        - {in: query, name: threshold, schema: *integer}
        - {in: query, name: compliance, schema: *strings}
        - {in: query, name: cvs, schema: *number}
        - {in: query, name: capvs, schema: *number}
        - {in: query, name: bts, schema: *number}
        - {in: query, name: cs, schema: *number}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Trust'}}}}
        default: *error
  /.well-known/did.json:
    get:
      summary: Read the registry's DID document
      tags: [Facts]
      responses: {"200": {description: OK, content: {application/did+json: {}}}, default: *error}
  /did.json:
    get:
      summary: The same, for a public URL that has a path
      tags: [Facts]
      responses: {"200": {description: OK, content: {application/did+json: {}}}, default: *error}
  /agents/{path}/did.json:
    parameters: [{in: path, name: path, required: true, schema: *string}]
    get:
      summary: Read an agent's DID document; path is the segments of its id, with slashes between
      tags: [Facts]
      responses: {"200": {description: OK, content: {application/did+json: {}}}, default: *error}
  /contexts/agentfacts-v1.json:
    get:
      summary: Read the JSON-LD context of facts
      tags: [Facts]
      responses: {"200": {description: OK, content: {application/ld+json: {}}}, default: *error}
  /schemas/agentfacts-v1.json:
    get:
      summary: Read the JSON Schema of facts
      tags: [Facts]
      responses: {"200": {description: OK, content: {application/schema+json: {}}}, default: *error}
  /resolve/{name}:
    parameters: [*name]
    get:
      summary: Rank an agent's endpoints
      tags: [Router]
      parameters: &hints
        - {in: query, name: from, schema: *string}
        - {in: query, name: need, schema: *string}
        - {in: query, name: compliance, schema: *string}
        - {in: query, name: protocol, schema: *string}
        - {in: query, name: min_trust_score, schema: *number}
        - {in: query, name: max_latency_ms, schema: *number}
        - {in: query, name: require_tls, schema: *boolean}
        - {in: query, name: geo_weight, schema: *number}
        - {in: query, name: trust_weight, schema: *number}
        - {in: query, name: capability_weight, schema: *number}
        - {in: query, name: health_weight, schema: *number}
        - {in: query, name: format, schema: {type: string, enum: [json, redirect]}}
      responses: {"200": *route, default: *error}
  /resolve:
    post:
      summary: Rank endpoints for a request
      tags: [Router]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/RouteRequest'}}}}
      responses: {"200": *route, default: *error}
  /v1/route/{name}:
    parameters: [*name]
    get:
      summary: Go to the best endpoint, or with format=json read the ranking
      tags: [Router]
      parameters: *hints
      responses: {"200": *route, "307": {description: Go to Location}, default: *error}
  /v1/endpoints/{name}:
    parameters: [*name]
    get:
      summary: Read each endpoint's health and load
      tags: [Router]
      responses: {"200": *endpoints, default: *error}
    post:
      summary: Report an endpoint's load, or drain it
      tags: [Router]
      security: *writer
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [url], properties: {url: *string, load: *number, drain: *boolean}}}}
      responses: {"200": *endpoints, default: *error}
  /v1/namespaces:
    get:
      summary: List namespaces
      tags: [Owners]
      security: *owner
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [namespaces], properties: {namespaces: {type: array, items: {$ref: '#/components/schemas/Namespace'}}}}}}}
        default: *error
  /v1/namespaces/{namespace}:
    parameters: [{in: path, name: namespace, required: true, schema: *string}]
    put:
      summary: Take or grant a namespace
      tags: [Owners]
      security: *loggedIn
      requestBody: {content: {application/json: {schema: {type: object, properties: {owner: *string}}}}}
      responses: {"200": *namespace, default: *error}
    delete:
      summary: Release a namespace
      tags: [Owners]
      security: *owner
      responses: {"200": *namespace, default: *error}
  /v1/api-keys:
    get:
      summary: List API keys
      tags: [Owners]
      security: *owner
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [keys], properties: {keys: {type: array, items: {$ref: '#/components/schemas/APIKey'}}}}}}}
        default: *error
    post:
      summary: Make an API key
      tags: [Owners]
      security: *owner
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/APIKey'}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: '#/components/schemas/APIKey'}}}}
        default: *error
  /v1/api-keys/{id}:
    parameters: [*id]
    delete:
      summary: Revoke an API key
      tags: [Owners]
      security: *owner
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/APIKey'}}}}
        default: *error
  /api/v1/dns/challenge:
    post:
      summary: Start to prove control of a domain
      tags: [Owners]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [domain], properties: {domain: *string}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: '#/components/schemas/Challenge'}}}}
        default: *error
  /api/v1/dns/challenge/{id}:
    parameters: [*id]
    get:
      summary: Read a challenge
      tags: [Owners]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Challenge'}}}}
        default: *error
  /api/v1/dns/challenge/{id}/verify:
    parameters: [*id]
    post:
      summary: Have the challenge's record looked up; 422 means try again
      tags: [Owners]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [id, domain, verified], properties: {id: *string, domain: *string, verified: *boolean, message: *string, took_over: *boolean}}}}}
        default: *error
  /api/v1/webhooks:
    get:
      summary: List subscriptions
      tags: [Owners]
      security: *owner
      parameters: [{in: query, name: all, schema: *boolean}]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [subscriptions], properties: {subscriptions: {type: array, items: {$ref: '#/components/schemas/Subscription'}}, count: *integer}}}}}
        default: *error
    post:
      summary: Subscribe
      tags: [Owners]
      security: *owner
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [url, events], properties: {url: *string, events: *strings}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {type: object, required: [subscription, secret], properties: {subscription: {$ref: '#/components/schemas/Subscription'}, secret: *string, note: *string}}}}}
        default: *error
  /api/v1/webhooks/{id}:
    parameters: [*id]
    delete:
      summary: Unsubscribe
      tags: [Owners]
      security: *owner
      responses: {"204": {description: Done}, default: *error}
  /api/v1/webhooks/{id}/deliveries:
    parameters: [*id]
    get:
      summary: List the last attempts
      tags: [Owners]
      security: *owner
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [deliveries], properties: {deliveries: {type: array, items: {$ref: '#/components/schemas/Delivery'}}, count: *integer}}}}}
        default: *error
  /api/v1/auth/signup:
    post:
      summary: Make an account
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [email, password], properties: {email: *string, password: *string, display_name: *string}}}}
      responses: {"201": *session, default: *error}
  /api/v1/auth/login:
    post:
      summary: Log in
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [email, password], properties: {email: *string, password: *string}}}}
      responses: {"200": *session, default: *error}
  /api/v1/auth/logout:
    post:
      summary: End every log-in of the account
      tags: [Accounts]
      responses: {"200": *notice, default: *error}
  /api/v1/auth/change-password:
    post:
      summary: Change the password
      tags: [Accounts]
      security: *loggedIn
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [current_password, password], properties: {current_password: *string, password: *string}}}}
      responses: {"200": *session, default: *error}
  /api/v1/auth/resend-verification:
    post:
      summary: Ask for a link that verifies the address
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [email], properties: {email: *string}}}}
      responses: {"200": *notice, default: *error}
  /api/v1/auth/forgot-password:
    post:
      summary: Ask for a link that resets the password
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [email], properties: {email: *string}}}}
      responses: {"200": *notice, default: *error}
  /api/v1/auth/verify-email:
    post:
      summary: Verify an address
      tags: [Accounts]
      parameters: [{in: query, name: token, schema: *string}]
      requestBody: {content: {application/json: {schema: {type: object, properties: {token: *string, password: *string}}}}}
      responses: {"200": *notice, default: *error}
  /api/v1/auth/reset-password:
    post:
      summary: Set a new password
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [token, password], properties: {token: *string, password: *string}}}}
      responses: {"200": *notice, default: *error}
  /api/v1/auth/admin-token:
    post:
      summary: Exchange the admin token for one that expires
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [secret], properties: {secret: *string, ttl_hours: *integer}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [token, expires_in], properties: {token: *string, expires_in: *integer}}}}}
        default: *error
  /verify-email:
    get:
      summary: Show the page behind a mailed link
      tags: [Accounts]
      parameters: [{in: query, name: token, schema: *string}]
      responses: {"200": {description: OK, content: {text/html: {}}}, default: *error}
    post:
      summary: Submit that page
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/x-www-form-urlencoded: {schema: {type: object, required: [token], properties: {token: *string, password: *string}}}}
      responses: {"200": {description: OK, content: {text/html: {}}}, default: *error}
  /reset-password:
    get:
      summary: Show the page behind a mailed link
      tags: [Accounts]
      parameters: [{in: query, name: token, schema: *string}]
      responses: {"200": {description: OK, content: {text/html: {}}}, default: *error}
    post:
      summary: Submit that page
      tags: [Accounts]
      requestBody:
        required: true
        content: {application/x-www-form-urlencoded: {schema: {type: object, required: [token], properties: {token: *string, password: *string}}}}
      responses: {"200": {description: OK, content: {text/html: {}}}, default: *error}
  /api/v1/users/me:
    get:
      summary: Read the account
      tags: [Accounts]
      security: *loggedIn
      responses: {"200": *account, default: *error}
  /api/v1/users/me/profile:
    patch:
      summary: Change the profile
      tags: [Accounts]
      security: *loggedIn
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, properties: {display_name: *string, bio: *string, avatar_url: *string, website_url: *string}}}}
      responses: {"200": *account, default: *error}
  /v1/accounts:
    get:
      summary: List accounts
      tags: [Accounts]
      security: *operator
      parameters: [{in: query, name: unverified, schema: *boolean}]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [accounts], properties: {accounts: {type: array, items: {$ref: '#/components/schemas/Account'}}}}}}}
        default: *error
  /v1/accounts/{account}:
    parameters: [{in: path, name: account, required: true, schema: *string}]
    delete:
      summary: Erase an account that holds no namespace
      tags: [Accounts]
      security: *operator
      responses: {"200": *account, default: *error}
  /v1/accounts/{account}/approve:
    parameters: [{in: path, name: account, required: true, schema: *string}]
    post:
      summary: Count an address as verified
      tags: [Accounts]
      security: *operator
      responses: {"200": *account, default: *error}
  /v1/accounts/{account}/reset-token:
    parameters: [{in: path, name: account, required: true, schema: *string}]
    post:
      summary: Make a link that resets the password
      tags: [Accounts]
      security: *operator
      responses:
        "201": {description: Created, content: {application/json: {schema: {type: object, required: [token, url, expires], properties: {token: *string, url: *string, expires: *time}}}}}
        default: *error
  /api/v1/agents/{id}/report-abuse:
    parameters: [*id]
    post:
      summary: Report an agent
      tags: [Accounts]
      security: *loggedIn
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [reason], properties: {reason: *string, details: *string}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {type: object, required: [report], properties: {report: {$ref: '#/components/schemas/AbuseReport'}}}}}}
        default: *error
  /api/v1/admin/abuse-reports:
    get:
      summary: List reports
      tags: [Accounts]
      security: *operator
      parameters: [{in: query, name: status, schema: *string}, *limit, *offset]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [reports], properties: {reports: {type: array, items: {$ref: '#/components/schemas/AbuseReport'}}, count: *integer}}}}}
        default: *error
  /api/v1/admin/abuse-reports/{id}:
    parameters: [*id]
    patch:
      summary: Review a report
      tags: [Accounts]
      security: *operator
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [status], properties: {status: {$ref: '#/components/schemas/AbuseStatus'}, resolution_note: *string}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/AbuseReport'}}}}
        default: *error
  /v1/certificates:
    post:
      summary: Issue or renew a certificate; with no csr the registry makes the key
      tags: [Certificates]
      security: *writer
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, properties: {agent_name: *string, csr: *string}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: '#/components/schemas/Certificate'}}}}
        default: *error
    get:
      summary: List an agent's certificates
      tags: [Certificates]
      security: *writer
      parameters: [{in: query, name: agent, schema: *string}]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [certificates], properties: {certificates: {type: array, items: {$ref: '#/components/schemas/CertificateStatus'}}}}}}}
        default: *error
  /v1/certificates/{serial}:
    parameters: [{in: path, name: serial, required: true, schema: *string}]
    delete:
      summary: Revoke a certificate and its renewals
      tags: [Certificates]
      security: *writer
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/CertificateStatus'}}}}
        default: *error
  /v1/crl:
    get:
      summary: Read the signed revocation list
      tags: [Certificates]
      responses: {"200": {description: OK, content: {application/pkix-crl: {}}}, default: *error}
  /api/v1/crl:
    get:
      summary: Read the revocations as JSON
      tags: [Certificates]
      parameters: [*cursor]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/CRL'}}}}
        default: *error
  /api/v1/ca.crt:
    get:
      summary: Read the CA's certificate
      tags: [Certificates]
      responses: {"200": {description: OK, content: {application/x-pem-file: {}}}, default: *error}
  /api/v1/token:
    post:
      summary: Get a task token
      tags: [Certificates]
      security: *certified
      requestBody:
        content: {application/x-www-form-urlencoded: &tokenRequest {schema: {$ref: '#/components/schemas/TokenRequest'}}, application/json: *tokenRequest}
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [access_token, token_type, expires_in], properties: {access_token: *string, token_type: *string, expires_in: *integer, scope: *string}}}}}
        default: *error
  /.well-known/jwks.json:
    get:
      summary: Read the key of task tokens
      tags: [Certificates]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [keys], properties: {keys: {type: array, items: *object}}}}}}
        default: *error
  /.well-known/openid-configuration:
    get:
      summary: Read the discovery document
      tags: [Certificates]
      responses: {"200": *json, default: *error}
  /v1/ledger:
    get:
      summary: Read the ledger's name, key and size
      tags: [Ledger]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [origin, key, size], properties: {origin: *string, key: *string, size: *integer}}}}}
        default: *error
  /v1/ledger/checkpoint:
    get:
      summary: Read a signed checkpoint
      tags: [Ledger]
      responses: {"200": {description: OK, content: {text/plain: {}}}, default: *error}
  /v1/ledger/entries:
    get:
      summary: Read entries
      tags: [Ledger]
      parameters: [{in: query, name: from, schema: *integer}, *limit]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [entries], properties: {entries: {type: array, items: {$ref: '#/components/schemas/LedgerEntry'}}}}}}}
        default: *error
  /v1/ledger/inclusion:
    get:
      summary: Prove that an entry is in a tree
      tags: [Ledger]
      parameters:
        - {in: query, name: index, required: true, schema: *integer}
        - {in: query, name: size, required: true, schema: *integer}
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [hashes], properties: {hashes: *strings}}}}}
        default: *error
  /v1/ledger/consistency:
    get:
      summary: Prove that a tree extends another
      tags: [Ledger]
      parameters:
        - {in: query, name: from, required: true, schema: *integer}
        - {in: query, name: to, required: true, schema: *integer}
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [hashes], properties: {hashes: *strings}}}}}
        default: *error
  /api/v1/ledger:
    get:
      summary: Read the length and last hash
      tags: [Ledger]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [entries, root], properties: {entries: *integer, length: *integer, root: *string}}}}}
        default: *error
  /api/v1/ledger/verify:
    get:
      summary: Have the registry check its own chain
      tags: [Ledger]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/LedgerVerdict'}}}}
        default: *error
  /api/v1/ledger/entries/{idx}:
    parameters: [{in: path, name: idx, required: true, schema: *integer}]
    get:
      summary: Read one entry
      tags: [Ledger]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/LedgerEntry'}}}}
        default: *error
  /v1/registry:
    get:
      summary: Read the zone's name, URL and keys
      tags: [Registry]
      responses: {"200": *registry, default: *error}
  /v1/rollover:
    post:
      summary: Start to replace a key
      tags: [Registry]
      security: *operator
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [role], properties: {role: {type: string, enum: [ksk, zsk, signing]}, overlap: *integer}}}}
      responses: {"200": *registry, default: *error}
  /v1/cluster:
    get:
      summary: Read this node's state
      tags: [Registry]
      responses: {"200": *node, default: *error}
  /v1/cluster/snapshot:
    post:
      summary: Take a snapshot of the cluster's log
      tags: [Registry]
      security: *operator
      responses: {"200": *node, default: *error}
  /dns-query:
    get:
      summary: Ask by DNS over HTTPS (RFC 8484)
      tags: [Registry]
      parameters: [{in: query, name: dns, required: true, schema: *string}]
      responses: {"200": {description: OK, content: {application/dns-message: {}}}, default: *error}
    post:
      summary: The same, with the query as the body
      tags: [Registry]
      requestBody: {required: true, content: {application/dns-message: {}}}
      responses: {"200": {description: OK, content: {application/dns-message: {}}}, default: *error}
  /.well-known/ohttp-gateway:
    get:
      summary: Read the keys for Oblivious HTTP (RFC 9458)
      tags: [Registry]
      responses: {"200": {description: OK, content: {application/ohttp-keys: {}}}, default: *error}
    post:
      summary: Make an oblivious look-up
      tags: [Registry]
      requestBody: {required: true, content: {message/ohttp-req: {}}}
      responses: {"200": {description: OK, content: {message/ohttp-res: {}}}, default: *error}
  /:
    get:
      summary: Go to the console
      tags: [Console]
      responses: {"302": {description: Found}, default: *error}
  /console/{file}:
    parameters: [{in: path, name: file, required: true, schema: *string}]
    get:
      summary: Read one of the console's files, or with no name its page
      tags: [Console]
      responses: {"200": {description: OK, content: {"*/*": {}}}, "304": {description: Not Modified}, default: *error}
  /console/site:
    get:
      summary: Read the port for dig lines
      tags: [Console]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [dns_port], properties: {dns_port: *integer}}}}}
        default: *error
  /console/history/{name}:
    parameters: [{in: path, name: name, required: true, schema: *string}]
    get:
      summary: Read the entries about a name in a stretch of the ledger, newest first
      tags: [Console]
      parameters: [{in: query, name: before, schema: *integer}]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [entries, before], properties: {entries: {type: array, items: {$ref: '#/components/schemas/LedgerEntry'}}, before: *integer}}}}}
        default: *error
  /healthz:
    get:
      summary: See that the process runs
      tags: [Registry]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [status], properties: {status: *string}}}}}
        default: *error
  /readyz:
    get:
      summary: See that it can store changes
      tags: [Registry]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [status], properties: {status: *string}}}}}
        default: *error
  /metrics:
    get:
      summary: Read Prometheus metrics
      tags: [Registry]
      responses: {"200": {description: OK, content: {text/plain: {}}}, default: *error}
  /v1/identity:
    get:
      summary: Read the registry's keys, signed by its lasting one
      tags: [Quilt]
      responses: {"200": {description: OK, content: {application/jwt: {}}}, default: *error}
  /v1/delegations:
    get:
      summary: List delegated subtrees
      tags: [Quilt]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [delegations], properties: {delegations: {type: array, items: {$ref: '#/components/schemas/Delegation'}}}}}}}
        default: *error
  /v1/delegations/{name}:
    parameters: [*name]
    get:
      summary: Read the delegation that covers a name
      tags: [Quilt]
      responses: {"200": *delegation, default: *error}
    put:
      summary: Delegate a subtree
      tags: [Quilt]
      security: *operator
      parameters: [{in: query, name: evict, schema: *boolean}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Delegation'}}}}
      responses: {"200": *delegation, default: *error}
    delete:
      summary: Take a subtree back
      tags: [Quilt]
      security: *operator
      responses: {"200": *delegation, default: *error}
  /v1/subtree:
    get:
      summary: Read the delegation that this registry needs of its parent
      tags: [Quilt]
      responses: {"200": *delegation, default: *error}
  /v1/federation:
    get:
      summary: Read each peer's state
      tags: [Quilt]
      security: *operator
      responses: {"200": *federation, default: *error}
  /v1/federation/peers/{peer}/fork:
    parameters: [{in: path, name: peer, required: true, schema: *string}]
    delete:
      summary: Accept a peer's forked ledger
      tags: [Quilt]
      security: *operator
      responses: {"200": *federation, default: *error}
  /v1/federation/push:
    post:
      summary: Hand over deltas, as a peer
      tags: [Quilt]
      parameters: [{in: header, name: Nandad-Peer, required: true, schema: *string}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Deltas'}}}}
      responses: {"200": *json, default: *error}
  /v1/federation/pull:
    post:
      summary: Ask for deltas, as a peer
      tags: [Quilt]
      parameters: [{in: header, name: Nandad-Peer, required: true, schema: *string}]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [after], properties: {after: *integer}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Deltas'}}}}
        default: *error
  /api/v1/agents:
    get:
      summary: List agents
      tags: [NAP]
      parameters:
        - {in: query, name: skill, schema: *string}
        - {in: query, name: tool, schema: *string}
        - {in: query, name: username, schema: *string}
        - {in: query, name: q, schema: *string}
        - {in: query, name: trust_root, schema: *string}
        - {in: query, name: capability_node, schema: *string}
        - *limit
        - *offset
        - *cursor
      responses: {"200": *napAgents, default: *error}
    post:
      summary: Register a pending agent, as its domain's owner or an account
      tags: [NAP]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/NAPRegistration'}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {type: object, required: [agent, agent_uri], properties: {agent: {$ref: '#/components/schemas/NAPAgent'}, agent_uri: *string}}}}}
        default: *error
  /api/v1/agents/{id}:
    parameters: [*id]
    get:
      summary: Read an agent
      tags: [NAP]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPAgentPage'}}}}
        default: *error
    patch:
      summary: Change an agent
      tags: [NAP]
      security: *writer
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/NAPDetails'}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPAgent'}}}}
        default: *error
    delete:
      summary: Revoke an agent
      tags: [NAP]
      security: *writer
      responses: {"204": {description: Done}, default: *error}
  /api/v1/agents/{id}/activate:
    parameters: [*id]
    post:
      summary: Activate an agent, and get its certificate
      tags: [NAP]
      security: *writer
      requestBody: {content: {application/json: {schema: {type: object, properties: {csr: *string}}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPActivation'}}}}
        default: *error
  /api/v1/agents/{id}/suspend:
    parameters: [*id]
    post:
      summary: Suspend an agent
      tags: [NAP]
      security: *writer
      requestBody: {content: {application/json: {schema: {type: object, properties: {reason: *string}}}}}
      responses: {"200": *napStep, default: *error}
  /api/v1/agents/{id}/restore:
    parameters: [*id]
    post:
      summary: Restore an agent
      tags: [NAP]
      security: *writer
      responses: {"200": *napStep, default: *error}
  /api/v1/agents/{id}/deprecate:
    parameters: [*id]
    post:
      summary: Deprecate an agent
      tags: [NAP]
      security: *writer
      requestBody:
        content: {application/json: {schema: {type: object, properties: {sunset_date: *string, replacement_uri: *string}}}}
      responses: {"200": *napStep, default: *error}
  /api/v1/agents/{id}/revoke:
    parameters: [*id]
    post:
      summary: Revoke an agent; the reason is public
      tags: [NAP]
      security: *writer
      requestBody: {content: {application/json: {schema: {type: object, properties: {reason: *string}}}}}
      responses: {"200": *napStep, default: *error}
  /api/v1/agents/{id}/agent.json:
    parameters: [*id]
    get:
      summary: Read an agent's A2A card
      tags: [NAP]
      responses: {"200": *json, default: *error}
  /api/v1/agents/{id}/mcp-manifest.json:
    parameters: [*id]
    get:
      summary: Read an agent's MCP tools
      tags: [NAP]
      responses: {"200": *json, default: *error}
  /api/v1/resolve:
    get:
      summary: Resolve by uri, or by the other three
      tags: [NAP]
      parameters:
        - {in: query, name: uri, schema: *string}
        - {in: query, name: trust_root, schema: *string}
        - {in: query, name: capability_node, schema: *string}
        - {in: query, name: agent_id, schema: *string}
      responses: {"200": *napResolution, default: *error}
  /v1/resolve:
    get:
      summary: The same, at the path of NAP's resolver
      tags: [NAP]
      parameters:
        - {in: query, name: uri, schema: *string}
        - {in: query, name: trust_root, schema: *string}
        - {in: query, name: capability_node, schema: *string}
        - {in: query, name: agent_id, schema: *string}
      responses: {"200": *napResolution, default: *error}
  /api/v1/resolve/batch:
    post:
      summary: Resolve up to 100 names
      tags: [NAP]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [uris], properties: {uris: *strings}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [results], properties: {results: {type: array, items: {$ref: '#/components/schemas/NAPResolution'}}, count: *integer}}}}}
        default: *error
  /api/v1/lookup:
    get:
      summary: List active agents
      tags: [NAP]
      parameters:
        - {in: query, name: org, schema: *string}
        - {in: query, name: capability, schema: *string}
        - *limit
        - *offset
        - *cursor
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPLookup'}}}}
        default: *error
  /api/v1/capabilities:
    get:
      summary: List suggested capabilities
      tags: [NAP]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [categories], properties: {categories: {type: array, items: *object}}}}}}
        default: *error
  /api/v1/users/me/agents:
    get:
      summary: List the account's agents
      tags: [NAP]
      security: *loggedIn
      parameters: [*limit, *offset, *cursor]
      responses: {"200": *napAgents, default: *error}
  /api/v1/users/{username}:
    parameters: [{in: path, name: username, required: true, schema: *string}]
    get:
      summary: Read a person's public page
      tags: [NAP]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPUser'}}}}
        default: *error
  /api/v1/users/{username}/agents:
    parameters: [{in: path, name: username, required: true, schema: *string}]
    get:
      summary: List a person's active agents
      tags: [NAP]
      parameters: [*limit, *offset, *cursor]
      responses: {"200": *napAgents, default: *error}
  /.well-known/agent-card.json:
    get:
      summary: List a domain's active agents
      tags: [NAP]
      parameters: [{in: query, name: domain, required: true, schema: *string}, *cursor]
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/NAPDomainCard'}}}}
        default: *error
  /.well-known/agent.json:
    get:
      summary: Read the card of a domain's newest agent
      tags: [NAP]
      parameters: [{in: query, name: domain, required: true, schema: *string}]
      responses: {"200": *json, default: *error}
  /register:
    post:
      summary: Register an agent
      tags: [Index]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/IndexRegistration'}}}}
      responses: {"200": *indexReply, default: *error}
  /lookup/{id}:
    parameters: [*id]
    get:
      summary: Read a record
      tags: [Index]
      responses: {"200": *indexRecord, default: *error}
  /agents/{id}:
    parameters: [*id]
    get:
      summary: The same
      tags: [Index]
      responses: {"200": *indexRecord, default: *error}
    delete:
      summary: Delete an agent
      tags: [Index]
      responses: {"200": *indexReply, default: *error}
  /agents/{id}/status:
    parameters: [*id]
    put:
      summary: Say whether an agent is alive
      tags: [Index]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, properties: {alive: *boolean, capabilities: *strings, tags: *strings}}}}
      responses: {"200": *indexReply, default: *error}
  /agentfacts/{id}:
    parameters: [*id]
    get:
      summary: Read hosted facts, unsigned
      tags: [Index]
      responses: {"200": *json, default: *error}
  /list:
    get:
      summary: List records, or a map from id to URL
      tags: [Index]
      parameters: [{in: query, name: format, schema: {type: string, enum: [records, urls]}}, *limit, *cursor]
      responses:
        "200": {description: OK, content: {application/json: {schema: {oneOf: [{type: array, items: {$ref: '#/components/schemas/IndexRecord'}}, {type: object, additionalProperties: {type: string, nullable: true}}]}}}}
        default: *error
  /search:
    get:
      summary: Search records
      tags: [Index]
      parameters:
        - {in: query, name: q, schema: *string}
        - {in: query, name: capabilities, schema: *string}
        - {in: query, name: tags, schema: *string}
        - *limit
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/IndexRecord'}}}}}
        default: *error
  /stats:
    get:
      summary: Count agents
      tags: [Index]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [total_agents, alive_agents], properties: {total_agents: *integer, alive_agents: *integer, total_clients: *integer}}}}}
        default: *error
  /health:
    get:
      summary: See that the process runs
      tags: [Index]
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object, required: [status], properties: {status: *string}}}}}
        default: *error

components:
  securitySchemes:
    admin: {type: http, scheme: bearer, description: "The data folder's admin.token"}
    login: {type: http, scheme: bearer, description: "An account's token"}
    claim: {type: http, scheme: bearer, description: "The secret of a domain's challenge, once it is verified"}
    apiKey: {type: http, scheme: bearer, description: "An owner's API key"}
    agent: {type: http, scheme: bearer, description: "A task token with the scope agent:manage"}
  schemas:
    Error:
      description: index is that of the write at fault in a batch.
      type: object
      required: [error]
      properties: {
        error: *string, index: *integer}
    Status: {type: string, enum: [pending, active, suspended, deprecated, revoked, expired]}
    Outcome: {type: string, enum: [created, updated, unchanged, purged]}
    Spec:
      description: What a writer says of an agent. A put needs at least one URL.
      type: object
      properties: {
        agent_id: *string, facts_url: *string, private_facts_url: *string, adaptive_router_url: *string,
        endpoint: *string, protocol: *string, uri: *string, view: *string, ttl: *integer, lease: *integer,
        sunset: *string, replacement: *string, reason: *string,
        kind: {type: string, enum: [agent, registry]},
        status: {$ref: '#/components/schemas/Status'}}
    Agent:
      description: "txt is the signed AgentAddr, while the agent is in DNS."
      type: object
      allOf: [{$ref: '#/components/schemas/Spec'}]
      required: [agent_name, dns_name, seq, status_index]
      properties: {
        agent_name: *string, dns_name: *string, seq: *integer, status_index: *integer, lease_ends: *time,
        private: *boolean, origin: *string, txt: *string,
        held_by: {type: string, enum: [operator, owner, agent]}}
    Write:
      type: object
      allOf: [{$ref: '#/components/schemas/Spec'}]
      required: [agent_name]
      properties: {
        agent_name: *string, if_seq: *integer, if_exists: *boolean,
        action: {type: string, enum: [put, activate, suspend, restore, deprecate, revoke, renew, purge, unview]}}
    Results:
      type: object
      required: [results]
      properties: {
        results: {type: array, items: {type: object, required: [dns_name, outcome], properties: {dns_name: *string, outcome: {$ref: '#/components/schemas/Outcome'}, status: *string, seq: *integer}}}}
    Matches:
      type: object
      required: [agents]
      properties: {
        next_cursor: *string,
        agents: {type: array, items: {$ref: '#/components/schemas/Match'}}}
    Match:
      type: object
      required: [agent_name, dns_name, agent_id, status]
      properties: {
        agent_name: *string, dns_name: *string, agent_id: *string, kind: *string, facts_url: *string,
        private_facts_url: *string, adaptive_router_url: *string, endpoint: *string, label: *string,
        description: *string,
        status: {$ref: '#/components/schemas/Status'}}
    Published:
      type: object
      allOf: [{$ref: '#/components/schemas/Agent'}]
      required: [outcome, hosted_url, issuer]
      properties: {
        hosted_url: *string, issuer: *string, withheld: *integer, warnings: *strings,
        outcome: {$ref: '#/components/schemas/Outcome'}}
    SigningKey:
      type: object
      required: [id]
      properties: {
        id: *string, active: *time, removed: *time}
    AgentKeys:
      type: object
      required: [agent_id, keys]
      properties: {
        agent_id: *string,
        keys: {type: array, items: {$ref: '#/components/schemas/SigningKey'}}}
    Statement:
      type: object
      required: [digest, issuer, revoked]
      properties: {
        digest: *string, issuer: *string, revoked: *boolean}
    Trust:
      type: object
      required: [score, satisfied]
      properties: {
        score: *number, cvs: *number, capvs: *number, bts: *number, cs: *number, satisfied: *boolean,
        threshold_met: *boolean, threshold: *integer, voters: *strings, missing_compliance: *strings,
        weights: {type: object, properties: {cvs: *number, capvs: *number, bts: *number, cs: *number}},
        skills: {type: array, items: {$ref: '#/components/schemas/Vouch'}},
        compliance: {type: array, items: {$ref: '#/components/schemas/Vouch'}},
        audits: {type: array, items: {$ref: '#/components/schemas/Vouch'}},
        ignored: {type: array, items: {type: object, properties: {digest: *string, kind: *string, issuer: *string, reason: *string}}}}
    Vouch:
      type: object
      required: [name, agreed]
      properties: {
        name: *string, audit: *object, voters: *strings, signers: *strings, agreed: *boolean}
    Registry:
      type: object
      required: [zone, url, did, seq, keys]
      properties: {
        zone: *string, subtree: *string, url: *string, did: *string, seq: *integer, keys: *strings,
        trust_anchors: *strings,
        signing_keys: {type: array, items: {$ref: '#/components/schemas/SigningKey'}},
        zone_keys: {type: array, items: {type: object, properties: {role: *string, tag: *integer, active: *time, removed: *time}}}}
    Node:
      type: object
      required: [role, seq, current]
      properties: {
        cluster: *string, seq: *integer, current: *boolean, problem: *string, lag_seconds: *number, position: *integer,
        behind: *integer, leading: *boolean,
        role: {type: string, enum: [single, full, edge]}}
    Weights:
      type: object
      properties: {
        geo: *number, trust: *number, capability: *number, health: *number}
    Hints:
      type: object
      properties: {
        requester_location: *string, required_capabilities: *strings, min_trust_score: *number, max_latency_ms: *number,
        protocol_preference: *string,
        security_context: {type: object, properties: {require_tls: *boolean, compliance_requirements: *strings}},
        weights: {$ref: '#/components/schemas/Weights'}}
    RouteRequest:
      description: "Hints go in context, or beside it."
      type: object
      allOf: [{$ref: '#/components/schemas/Hints'}]
      properties: {
        agent_id: *string,
        context: {$ref: '#/components/schemas/Hints'}}
    Health: {type: string, enum: [unknown, healthy, degraded, unhealthy]}
    Route:
      type: object
      required: [strategy, endpoints, resolved_at, ttl_seconds, fallback, kid]
      properties: {
        agent_id: *string, agent_name: *string, did: *string, status_index: *integer, facts_url: *string,
        private_url: *string, resolver_url: *string, txt: *string, policies: *strings, place: *string,
        warnings: *strings, endpoint: *string, token: *string, resolved_at: *time, ttl_seconds: *integer, kid: *string,
        signature: *string,
        strategy: {type: string, enum: [static, rotating, adaptive]},
        context: {$ref: '#/components/schemas/Hints'},
        weights: {$ref: '#/components/schemas/Weights'},
        endpoints: {type: array, items: {$ref: '#/components/schemas/Ranked'}},
        excluded: {type: array, items: {type: object, required: [reason], properties: {agent_name: *string, url: *string, reason: *string}}},
        fallback: {type: object, properties: {endpoints: *strings, valid_until: *time, retry_after_seconds: *integer}}}
    Ranked:
      type: object
      required: [url, score]
      properties: {
        agent_name: *string, url: *string, protocol: *string, location: *string, score: *number, trust_score: *number,
        latency_estimate_ms: *number, load: *number, demoted: *string, token: *string,
        breakdown: {$ref: '#/components/schemas/Weights'},
        health_status: {$ref: '#/components/schemas/Health'}}
    Endpoints:
      type: object
      required: [agent_name, endpoints]
      properties: {
        agent_name: *string, warnings: *strings,
        endpoints: {type: array, items: {$ref: '#/components/schemas/Endpoint'}}}
    Endpoint:
      type: object
      required: [url, health_status]
      properties: {
        url: *string, success_rate: *number, p95_latency_ms: *number, failover: *boolean, load: *number,
        drained: *boolean,
        health_status: {$ref: '#/components/schemas/Health'}}
    Namespace:
      type: object
      required: [namespace, since]
      properties: {
        namespace: *string, owner: *string, since: *time, proof_ends: *time}
    APIKey:
      description: secret is given once.
      type: object
      required: [namespace]
      properties: {
        id: *string, label: *string, namespace: *string, created: *time, expires: *time, secret: *string,
        permissions: {type: array, items: {type: string, enum: [write, lifecycle, certify]}}}
    Challenge:
      type: object
      required: [id, domain, txt_host, txt_record, expires_at, verified]
      properties: {
        id: *string, domain: *string, txt_host: *string, txt_record: *string, expires_at: *time, verified: *boolean,
        secret: *string, token: *string, created_at: *time, instructions: *string}
    Account:
      type: object
      required: [id, email, username, email_verified]
      properties: {
        id: *string, email: *string, username: *string, display_name: *string, email_verified: *boolean,
        created_at: *time, updated_at: *time, bio: *string, avatar_url: *string, website_url: *string,
        public_profile: *boolean}
    Session:
      type: object
      required: [user, token]
      properties: {
        token: *string, note: *string,
        user: {$ref: '#/components/schemas/Account'}}
    Notice:
      type: object
      required: [message]
      properties: {
        message: *string, note: *string,
        user: {$ref: '#/components/schemas/Account'}}
    AbuseStatus: {type: string, enum: [open, investigating, resolved, dismissed]}
    AbuseReport:
      type: object
      required: [id, reason, status]
      properties: {
        id: *string, agent_id: *string, agent_name: *string, agent_gone: *boolean, reporter_user_id: *string,
        reason: *string, details: *string, resolution_note: *string, created_at: *time, resolved_at: *time,
        resolved_by: *string,
        status: {$ref: '#/components/schemas/AbuseStatus'}}
    Certificate:
      type: object
      required: [serial, pem, expires_at]
      properties: {
        serial: *string, pem: *string, expires_at: *time, private_key_pem: *string, ca_pem: *string}
    CertificateStatus:
      type: object
      required: [serial, agent_name, state]
      properties: {
        serial: *string, fingerprint: *string, agent_name: *string, issued_at: *time, expires_at: *time,
        revoked_at: *time, reason: *string,
        state: {type: string, enum: [valid, held, revoked, expired]}}
    CRL:
      type: object
      required: [entries, count]
      properties: {
        count: *integer, total: *integer, generated_at: *time, next_cursor: *string,
        entries: {type: array, items: {type: object, required: [cert_serial], properties: {cert_serial: *string, reason: *string, revoked_at: *time}}}}
    TokenRequest:
      type: object
      properties: {
        grant_type: *string, scope: *string, audience: *string}
    LedgerEntry:
      type: object
      required: [index, timestamp, agent_uri, action, actor, data_hash, prev_hash, hash]
      properties: {
        index: *integer, timestamp: *time, agent_uri: *string, action: *string, actor: *string, data_hash: *string,
        prev_hash: *string, hash: *string, data: *string,
        opening: {type: object, properties: {view: *string, salt: *string, agent_uri: *string, actor: *string, data_hash: *string, data: *string}}}
    LedgerVerdict:
      type: object
      required: [valid]
      properties: {
        valid: *boolean, error: *string, length: *integer, root: *string,
        checked: {type: array, items: {type: object, properties: {from: *integer, count: *integer}}}}
    Subscription:
      type: object
      required: [id, url, events, active]
      properties: {
        id: *string, user_id: *string, url: *string, events: *strings, active: *boolean, created_at: *time,
        disabled_reason: *string}
    Delivery:
      type: object
      required: [id, type, success]
      properties: {
        id: *string, type: *string, ledger_index: *integer, attempt: *integer, attempted_at: *time, success: *boolean,
        status_code: *integer, error: *string}
    Delegation:
      type: object
      required: [name_servers]
      properties: {
        zone: *string, ds: *strings, url: *string, port: *integer, changed: *time,
        name_servers: {type: array, items: {type: object, required: [name], properties: {name: *string, addresses: *strings}}}}
    LedgerRoot:
      type: object
      required: [size, root]
      properties: {
        size: *integer, root: *string}
    Federation:
      type: object
      required: [id, peers]
      properties: {
        id: *string, url: *string, export: *strings, held: *integer,
        peers: {type: array, items: {$ref: '#/components/schemas/Peer'}}}
    Peer:
      type: object
      required: [name, id]
      properties: {
        name: *string, id: *string, url: *string, namespaces: *strings, agents: *integer, held: *integer, heard: *time,
        proven: *integer, problems: *strings,
        ledger: {$ref: '#/components/schemas/LedgerRoot'},
        fork: {type: object, properties: {since: *time, cause: *string, ledgers: {type: array, items: {$ref: '#/components/schemas/LedgerRoot'}}}}}
    Deltas:
      type: object
      required: [after, through]
      properties: {
        after: *integer, through: *integer, more: *boolean, heads: *strings, deltas: *strings}
    NAPDetails:
      type: object
      properties: {
        display_name: *string, description: *string, endpoint: *string, version: *string, support_url: *string,
        public_key_pem: *string, tags: *strings, view: *string,
        metadata: {type: object, additionalProperties: *string}}
    NAPRegistration:
      type: object
      allOf: [{$ref: '#/components/schemas/NAPDetails'}]
      properties: {
        registration_type: *string, owner_domain: *string, capability: *string, category: *string,
        capability_node: *string,
        skills: {type: array, items: {type: object, required: [id], properties: {id: *string, name: *string, description: *string, tags: *strings}}},
        mcp_tools: {type: array, items: {type: object, required: [name], properties: {name: *string, description: *string, inputSchema: *object}}}}
    NAPAgent:
      type: object
      required: [id, uri, trust_root, capability_node, agent_id, status]
      properties: {
        id: *string, uri: *string, agent_name: *string, trust_root: *string, capability_node: *string,
        agent_id: *string, registration_type: *string, owner_domain: *string, owner_user_id: *string,
        display_name: *string, description: *string, version: *string, primary_skill: *string, endpoint: *string,
        support_url: *string, health_status: *string, trust_tier: *string, cert_serial: *string,
        public_key_pem: *string, created_at: *time, updated_at: *time, expires_at: *time, suspended_at: *time,
        deprecated_at: *time, sunset_date: *time, replacement_uri: *string, revocation_reason: *string,
        warning: *string,
        tags: {type: array, items: *string, nullable: true},
        skill_ids: {type: array, items: *string, nullable: true},
        tool_names: {type: array, items: *string, nullable: true},
        metadata: {type: object, additionalProperties: *string, nullable: true},
        status: {$ref: '#/components/schemas/Status'}}
    NAPAgentPage:
      description: The agent is both at the top and under agent.
      type: object
      allOf: [{$ref: '#/components/schemas/NAPAgent'}]
      required: [agent]
      properties: {
        agent: {$ref: '#/components/schemas/NAPAgent'},
        owner: {type: object, properties: {username: *string, display_name: *string, avatar_url: *string}}}
    NAPActivation:
      type: object
      required: [status, agent, certificate, ca_pem]
      properties: {
        status: *string, private_key_pem: *string, ca_pem: *string, warning: *string, agent_card_json: *string,
        agent_card_note: *string, mcp_manifest_json: *string, mcp_manifest_note: *string,
        agent: {$ref: '#/components/schemas/NAPAgent'},
        certificate: {$ref: '#/components/schemas/Certificate'}}
    NAPStep:
      type: object
      required: [status]
      properties: {
        uri: *string,
        status: {$ref: '#/components/schemas/Status'}}
    NAPResolution:
      type: object
      required: [uri]
      properties: {
        id: *string, uri: *string, endpoint: *string, cert_serial: *string, facts_url: *string, sunset: *string,
        replacement_uri: *string, error: *string,
        status: {$ref: '#/components/schemas/Status'}}
    NAPPage:
      type: object
      required: [count]
      properties: {
        count: *integer, truncated: *boolean, next_cursor: *string}
    NAPAgents:
      type: object
      allOf: [{$ref: '#/components/schemas/NAPPage'}]
      required: [agents]
      properties: {
        agents: {type: array, items: {$ref: '#/components/schemas/NAPAgent'}}}
    NAPLookup:
      type: object
      allOf: [{$ref: '#/components/schemas/NAPPage'}]
      required: [agents]
      properties: {
        org: *string, capability: *string,
        agents: {type: array, items: {$ref: '#/components/schemas/NAPListing'}}}
    NAPListing:
      type: object
      required: [uri]
      properties: {
        id: *string, uri: *string, display_name: *string, description: *string, capability_node: *string,
        endpoint: *string, trust_tier: *string,
        metadata: {type: object, additionalProperties: *string}}
    NAPDomainCard:
      type: object
      allOf: [{$ref: '#/components/schemas/NAPPage'}]
      required: [schema_version, domain, trust_root, agents]
      properties: {
        schema_version: *string, domain: *string, trust_root: *string, updated_at: *time,
        agents: {type: array, items: *object}}
    NAPUser:
      type: object
      required: [username]
      properties: {
        username: *string, display_name: *string, avatar_url: *string, bio: *string, website_url: *string,
        email_verified: *boolean, verified_domains: *strings, agent_count: *integer, member_since: *time,
        truncated: *boolean}
    IndexRegistration:
      type: object
      required: [agent_id, agent_url]
      properties: {
        agent_id: *string, agent_url: *string, api_url: *string, facts_url: *string, agent_facts_url: *string,
        name: *string, description: *string, capabilities: *strings, tags: *strings, view: *string}
    IndexRecord:
      type: object
      required: [agent_id, agent_name, alive]
      properties: {
        agent_id: *string, agent_name: *string, alive: *boolean, description: *string, capabilities: *strings,
        tags: *strings,
        agent_url: {type: string, nullable: true},
        api_url: {type: string, nullable: true},
        facts_url: {type: string, nullable: true},
        last_update: {type: string, nullable: true}}
    IndexReply:
      type: object
      required: [status]
      properties: {
        status: *string, message: *string, agent_id: *string,
        agent: {$ref: '#/components/schemas/IndexRecord'}}
