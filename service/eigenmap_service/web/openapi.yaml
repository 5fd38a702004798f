openapi: 3.1.0
info:
  title: eigenmap
  description: |
    Embed rows with fitted models. A row's outputs depend only on the row and the model's version,
    not on its batch or its route.

    gRPC has its own port, with the Open Inference Protocol (`inference.GRPCInferenceService`),
    health checks and reflection. Every response has an `X-Request-ID`, copied from the request if it has one.
servers:
  - url: .
security:
  - key: []
  - session: []
tags:
  - name: Models
  - name: Monitor
  - name: Open Inference Protocol
    description: KServe v2, with the binary tensor extension.
  - name: BentoML
    description: The routes that `bentoml.SyncHTTPClient` calls.
  - name: Operations

paths:
  /v1/models/{name}/embed:
    post:
      tags: [Models]
      operationId: embed
      summary: Embed rows
      description: >
        `Content-Type` gives the body's format and `Accept` chooses the reply's, which is JSON by
        default. Options in a JSON body override those in the query. A `.npy` reply holds exactly
        one output.
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - $ref: "#/components/parameters/outputs"
        - $ref: "#/components/parameters/t"
        - $ref: "#/components/parameters/observe"
        - {name: id, in: query, schema: {type: string}, description: The column of ids in a CSV or Arrow body.}
        - {name: label, in: query, schema: {type: string}, description: The column of labels in a CSV or Arrow body.}
        - {name: text, in: query, schema: {type: string}, description: The column of texts in a CSV or Arrow body.}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/EmbedRequest"}
            examples:
              one row: {$ref: "#/components/examples/embed"}
              by column name:
                value:
                  rows: [{temperature: 21.5, humidity: 40}]
                  ids: [kitchen]
                  outputs: [map, diffusion, novel]
                  t: 4
          text/csv:
            schema: {type: string}
            example: "temperature,humidity\n21.5,40\n"
          application/x-npy: &binary
            schema: {type: string, format: binary}
          application/vnd.apache.arrow.stream: *binary
      responses:
        "200":
          description: One entry per row for each output, in the rows' order.
          headers:
            Eigenmap-Model-Version:
              description: The version that served the request.
              required: true
              schema: {type: integer}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/EmbedReply"}
            text/csv:
              schema: {type: string}
              example: "map_1,map_2,novel\n3.25,-1.5,false\n"
            application/x-npy: *binary
            application/vnd.apache.arrow.stream: *binary
        4XX: &problem {$ref: "#/components/responses/Problem"}

  /v1/models/{name}/stream:
    get:
      tags: [Models]
      operationId: stream
      summary: Embed rows over a WebSocket
      description: >
        Each message is a JSON body of `embed`, or a binary `.npy` array. Each gets one JSON reply,
        in order: that of `embed`, or a Problem, after which the stream stays open. Close code 1012
        means that the server is stopping: reconnect, and resend what has no reply.
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - $ref: "#/components/parameters/outputs"
        - $ref: "#/components/parameters/t"
        - $ref: "#/components/parameters/observe"
      responses:
        "101": {description: The WebSocket is open.}
        4XX: *problem

  /v1/models/{name}/explain:
    post:
      tags: [Models]
      operationId: explain
      summary: Explain rows
      description: >
        Up to 1,000 rows, in any format that `embed` takes. They are not added to the monitor. A
        model of format 1 answers 400, and must be refitted.
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - &k {name: k, in: query, schema: {type: integer, minimum: 1, maximum: 100}, description: "The most neighbours and columns per row; 5 by default."}
        - {name: id, in: query, schema: {type: string}, description: The column of ids in a CSV or Arrow body.}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [rows]
              properties:
                rows: {$ref: "#/components/schemas/EmbedRequest/properties/rows"}
                ids: {$ref: "#/components/schemas/EmbedReply/properties/ids"}
                k: {type: integer, minimum: 1, maximum: 100, default: 5}
            examples:
              one row: {$ref: "#/components/examples/explain"}
          text/csv: {schema: {type: string}}
          application/x-npy: *binary
          application/vnd.apache.arrow.stream: *binary
      responses: &explained
        "200":
          description: One explanation per row.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ExplainReply"}
        4XX: *problem
    get:
      tags: [Monitor]
      operationId: explainPoint
      summary: Explain a row in the monitor's window, or a reference row
      description: Give `row` or `reference`. A reference row gets only its neighbours.
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - {name: row, in: query, schema: {type: integer, minimum: 0}, description: "Its number in the stream; 404 once it has left the window."}
        - {name: reference, in: query, schema: {type: integer, minimum: 0}, description: "Its index in `/reference`."}
        - *k
      responses: *explained

  /v1/models/{name}/traces:
    get:
      tags: [Monitor]
      operationId: traces
      summary: The blamed columns and their expected values, over the window
      description: >
        The lists always span the whole window. The range of rows only chooses the columns, which
        explains an alarm that has ended. Without a range, they are the report's `columns`.
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - &startRow {name: start_row, in: query, schema: {type: integer, minimum: 0}, description: The first row of the range.}
        - &endRow {name: end_row, in: query, schema: {type: integer, minimum: 0}, description: The first row after it.}
        - {name: k, in: query, schema: {type: integer, minimum: 1, maximum: 8}, description: "The most columns; 5 by default."}
      responses:
        "200":
          description: One entry per row in each list, oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [model, version, row, time, novelty, columns]
                properties:
                  row: {type: array, items: {type: integer}}
                  time: {type: array, items: {type: number}}
                  novelty: {type: [array, "null"], items: {type: number}}
                  columns:
                    type: array
                    items:
                      type: object
                      required: [name, index, share, value, expected]
                      properties:
                        value: &values {type: array, items: {type: [number, "null"]}}
                        expected: *values
        4XX: *problem

  /v1/models/{name}/rows:
    get:
      tags: [Monitor]
      operationId: windowRows
      summary: The values of the rows in the window
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - *startRow
        - *endRow
      responses:
        "200":
          description: Up to five million values, in the model's column order. Null for rows too wide to keep.
          content:
            application/json:
              schema:
                type: object
                required: [model, version, row, values]
                properties:
                  row: {type: array, items: {type: integer}}
                  values: {type: [array, "null"], items: *values}
        4XX: *problem

  /v1/models/{name}/drift:
    get:
      tags: [Monitor]
      operationId: drift
      summary: Compare the recent rows with the training rows
      parameters: &monitored
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
      responses:
        "200":
          description: The report. Under 100 rows, every measure but that of a series is null.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Drift"}
        4XX: *problem

  /v1/models/{name}/events:
    get:
      tags: [Monitor]
      operationId: events
      summary: Stream the rows that all clients embed
      description: >
        Server-sent events with JSON data. `model` names the version, first and whenever it changes.
        `points` has one entry per point in `row` (its number in the stream), `time`, `ids`,
        `labels`, `texts`, `region` and each output but
        `diffusion`; `arrived` is the number of rows that they were sampled from. `drift` is the report of that route.
        `missed` counts the `points` that this viewer will not get, or has null if that is unknown.
        The stream does not end, so "Try it out" cannot show it.
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
        - {name: Last-Event-ID, in: header, schema: {type: string}, description: Resumes after that event.}
      responses:
        "200":
          description: The window's points, followed by new ones as they arrive.
          content:
            text/event-stream:
              schema: {type: string}
              example: |
                event: points
                id: 1767225600000-0.5f3a9c1e.1
                data: {"model":"digits","version":1,"arrived":1,"time":[1767225599.95],"ids":["a"],"labels":[null],"texts":[null],"region":[7],"map":[[3.25,-1.5]],"novel":[false],"row":[0]}
        4XX: *problem

  /v1/models/{name}/reference:
    get:
      tags: [Monitor]
      operationId: reference
      summary: A sample of the training map
      parameters: *monitored
      responses:
        "200":
          description: Up to 5,000 training rows, with `map` and `stages` if the model has them.
          content:
            application/json:
              schema:
                type: object
                required: [model, version, spectral, labels, region]
                properties:
                  map: {$ref: "#/components/schemas/EmbedReply/properties/map"}
                  spectral: {$ref: "#/components/schemas/EmbedReply/properties/spectral"}
                  stages: {type: array, items: {type: array}, description: "A row's coordinates at each stage, coarsest first."}
                  labels: {type: [array, "null"], items: {type: string}}
                  ids: {type: [array, "null"], items: {type: string}}
                  texts: {type: [array, "null"], items: {type: [string, "null"]}}
                  cluster: {type: [array, "null"], items: {type: integer}}
                  region: {type: array, items: {type: integer}}
              example: {model: digits, version: 1, map: [[3.25, -1.5]], spectral: [[0.5, 1.25]], labels: ["4"], region: [7]}
        4XX: *problem

  /v1/models:
    get:
      tags: [Models]
      operationId: listModels
      summary: Describe every model
      responses:
        "200":
          description: Each model's default version, by name.
          content:
            application/json:
              schema:
                type: object
                required: [models]
                properties:
                  models: {type: array, items: {$ref: "#/components/schemas/Model"}}
        4XX: *problem

  /v1/models/{name}:
    get:
      tags: [Models]
      operationId: describeModel
      summary: Describe one model
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/version"
      responses:
        "200":
          description: The version's manifest, and how it is served.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Model"}
        4XX: *problem

  /v2:
    get:
      tags: &v2 [Open Inference Protocol]
      summary: Describe the server
      responses:
        "200":
          description: Its name, version and protocol extensions.
          content:
            application/json:
              schema: {type: object, required: [name, version, extensions]}
              example: {name: eigenmap, version: 1.0.0, extensions: [binary_tensor_data]}
        4XX: &v2problem {$ref: "#/components/responses/InferenceProblem"}

  /v2/models/{name}/infer:
    parameters: &model
      - $ref: "#/components/parameters/name"
    post: &infer
      tags: *v2
      summary: Embed rows
      description: >
        The input `rows` is [n, columns], of any numeric datatype; `ids`, `labels` and `texts` (BYTES),
        each [n], are optional. For raw tensors, set `Inference-Header-Content-Length` to the length of the JSON
        and append their bytes. A query is refused: the version goes in the path, and options in
        `parameters`.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/InferRequest"}
            examples:
              one row: {$ref: "#/components/examples/infer"}
          application/octet-stream: *binary
      responses:
        "200":
          description: The outputs, raw if `binary_data` or `binary_data_output` asked for that.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/InferReply"}
            application/octet-stream: *binary
        4XX: *v2problem
  /v2/models/{name}/versions/{version}/infer:
    parameters: &versioned
      - $ref: "#/components/parameters/name"
      - {name: version, in: path, required: true, schema: {type: integer, minimum: 1}, example: 1}
    post: *infer

  /v2/models/{name}:
    parameters: *model
    get: &metadata
      tags: *v2
      summary: Describe a model's tensors
      responses:
        "200":
          description: Its versions, inputs and outputs.
          content:
            application/json:
              schema: {type: object, required: [name, versions, platform, inputs, outputs]}
              example:
                name: digits
                versions: ["1"]
                platform: onnx_onnxv1
                inputs: [{name: rows, datatype: FP32, shape: [-1, 64]}]
                outputs: [{name: map, datatype: FP32, shape: [-1, 2]}]
        4XX: *v2problem
  /v2/models/{name}/versions/{version}:
    parameters: *versioned
    get: *metadata

  /v2/models/{name}/ready:
    parameters: *model
    get: &modelReady
      tags: *v2
      summary: Whether a model is ready
      responses:
        "200":
          description: The model is loaded.
          content:
            application/json:
              schema: {type: object, required: [name, ready]}
              example: {name: digits, ready: true}
        4XX: *v2problem
  /v2/models/{name}/versions/{version}/ready:
    parameters: *versioned
    get: *modelReady

  /v2/health/live:
    get:
      tags: *v2
      summary: Liveness probe
      security: []
      responses: &live
        "200":
          description: The server is running.
          content:
            application/json:
              schema: {type: object, required: [live]}
              example: {live: true}
  /v2/health/ready:
    get:
      tags: *v2
      summary: Readiness probe
      security: []
      responses:
        "200": &ready
          description: The server has a model, and is not stopping.
          content:
            application/json:
              schema: {type: object, required: [ready]}
              example: {ready: true}
        "503": *v2problem

  /embed:
    post:
      tags: [BentoML]
      operationId: bentomlEmbed
      summary: Embed rows through BentoML's typed API
      description: Like `/v1/models/{name}/embed`, but slower, JSON only, and up to 16 MiB.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [model, rows]
              properties:
                model: {type: string}
                version: {type: [integer, "null"], minimum: 1}
                rows: {$ref: "#/components/schemas/EmbedRequest/properties/rows"}
                outputs: {$ref: "#/components/schemas/EmbedRequest/properties/outputs"}
                t: {$ref: "#/components/schemas/EmbedRequest/properties/t"}
                ids: {$ref: "#/components/schemas/EmbedRequest/properties/ids"}
                labels: {$ref: "#/components/schemas/EmbedRequest/properties/labels"}
                texts: {$ref: "#/components/schemas/EmbedRequest/properties/texts"}
                observe: {$ref: "#/components/schemas/EmbedRequest/properties/observe"}
            examples:
              one row: {$ref: "#/components/examples/bentoml"}
      responses:
        "200":
          description: One entry per row for each output.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/EmbedReply"}
        4XX:
          description: A Problem or, for an argument of the wrong type, BentoML's own error.
          content:
            application/problem+json:
              schema: {$ref: "#/components/schemas/Problem"}
            application/json:
              schema: {type: object, required: [error]}
  /schema.json:
    get:
      tags: [BentoML]
      summary: The typed API's schema
      responses:
        "200":
          description: The schema from which BentoML's client builds its methods.
          content:
            application/json:
              schema: {type: object, required: [routes]}
        4XX: *problem

  /session:
    post:
      tags: [Operations]
      operationId: signIn
      summary: Exchange the API key for a cookie
      description: For browsers, which cannot set headers on streams. The cookie lasts a week.
      security:
        - key: []
      responses:
        "204": {description: "The cookie `eigenmap_session` is set."}
        4XX: *problem
    delete:
      tags: [Operations]
      operationId: signOut
      summary: Remove the cookie
      security: []
      responses:
        "204": {description: The cookie is removed.}
  /livez:
    get: {tags: [Operations], summary: Liveness probe, security: [], responses: *live}
  /readyz:
    get:
      tags: [Operations]
      summary: Readiness probe
      security: []
      responses: {"200": *ready, "503": *problem}
  /metrics:
    get:
      tags: [Operations]
      summary: Prometheus metrics, summed over the workers
      responses:
        "200":
          description: The text format.
          content:
            text/plain:
              schema: {type: string}
              example: eigenmap_rows_total{model="digits",transport="rest"} 1797.0
        4XX: *problem
  /:
    get:
      tags: [Monitor]
      summary: The dashboard
      security: []
      responses:
        "200": {description: The live map., content: {text/html: {schema: {type: string}}}}
  /docs:
    get:
      tags: [Operations]
      summary: This page
      security: []
      responses:
        "200": {description: Swagger UI., content: {text/html: {schema: {type: string}}}}
  /openapi.json:
    get:
      tags: [Operations]
      summary: This document
      security: []
      responses:
        "200": {description: OpenAPI 3.1., content: {application/json: {schema: {type: object}}}}

webhooks:
  alarm:
    post:
      tags: [Monitor]
      summary: Sent to EIGENMAP_WEBHOOK_URL whenever an alarm is raised or cleared
      requestBody:
        content:
          application/json:
            schema:
              type: object
              description: The report of `/drift` at that moment, plus `text`.
              required: [model, version, drifted, summary, alarms, text]
              properties:
                text: {type: string, description: "The summary, escaped for chat tools."}
      responses:
        2XX: {description: Delivered.}

components:
  securitySchemes:
    key: {type: http, scheme: bearer, description: "The server's EIGENMAP_API_KEY, if it has one."}
    session: {type: apiKey, in: cookie, name: eigenmap_session, description: From POST /session.}

  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}, example: digits}
    version:
      name: version
      in: query
      description: Pins a version. The default is the newest that loads.
      schema: {type: integer, minimum: 1}
    outputs:
      name: outputs
      in: query
      description: Comma-separated names, such as `map,novel`. The default is all.
      schema: {type: string}
    t:
      name: t
      in: query
      description: The diffusion time of the `diffusion` output; 1 by default.
      schema: {type: integer, minimum: 0}
    observe:
      name: observe
      in: query
      description: "`false` keeps the rows out of the monitor."
      schema: {type: boolean}

  # The server fills these in from one of its models.
  examples:
    embed:
      value: {rows: [[21.5, 40]]}
    explain:
      value: {rows: [[21.5, 40]], k: 3}
    infer:
      value: {inputs: [{name: rows, datatype: FP32, shape: [1, 2], data: [21.5, 40]}]}
    bentoml:
      value: {model: digits, rows: [[21.5, 40]]}

  responses:
    Problem:
      description: The request was refused. A 429 or 503 comes with `Retry-After`.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    InferenceProblem:
      description: A Problem, with its `detail` repeated as the protocol's `error`.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Problem"
              - {type: object, required: [error], properties: {error: {type: string}}}

  schemas:
    EmbedRequest:
      type: object
      required: [rows]
      additionalProperties: false
      properties:
        rows:
          description: >
            Lists in the model's column order, or objects by column name, whose other members are
            ignored. Only a model that fills missing values takes `null`.
          type: array
          items:
            anyOf:
              - {type: array, items: {type: [number, boolean, "null"]}}
              - {type: object}
        outputs: {type: [array, "null"], items: {type: string}, description: The default is all.}
        t: {type: integer, minimum: 0, default: 1, description: "The diffusion time of `diffusion`."}
        ids:
          description: One per row. They come back in the reply, and go to the monitor.
          type: [array, "null"]
          items: {type: [string, integer]}
        labels:
          description: One per row, for the monitor.
          type: [array, "null"]
          items: {type: [string, number, boolean, "null"]}
        texts:
          description: One per row, for the monitor's findings. It keeps 500 characters of each.
          type: [array, "null"]
          items: {type: [string, "null"]}
        observe: {type: boolean, default: true, description: "`false` keeps the rows out of the monitor."}

    EmbedReply:
      type: object
      description: Holds the outputs that were asked for. The model's description lists them.
      required: [model, version]
      additionalProperties: {type: array}
      properties:
        model: {type: string}
        version: {type: integer}
        ids: {type: array, items: {type: [string, integer]}}
        map: &coordinates {type: array, items: {type: array, items: {type: number}}}
        spectral: *coordinates
        diffusion: *coordinates
        fiedler: {type: array, items: {type: number}}
        fiedler_value: {type: number, description: "The Fiedler value of the training graph. Sent with `fiedler`."}
        novelty: {type: array, items: {type: number}, description: 1 is the threshold.}
        novel: {type: array, items: {type: boolean}}
        cluster: {type: array, items: {type: integer}, description: "An `id` in the model's `clusters`."}
      examples:
        - {model: digits, version: 1, map: [[3.25, -1.5]], novelty: [0.5], novel: [false]}

    Model:
      type: object
      required: [name, version, versions, provider, method, columns, outputs, eigenvalues, fiedler_value, quality]
      properties:
        name: {type: string}
        version: {type: integer}
        versions: {type: array, items: {type: integer}}
        provider: {type: string, examples: [CPUExecutionProvider]}
        method: {type: string, examples: [numap]}
        training_rows: {type: integer}
        columns: {type: array, items: {type: string}}
        named_columns: {type: boolean}
        fills_missing: {type: boolean}
        outputs:
          type: object
          description: Each output's type and its shape for one row.
          additionalProperties:
            type: object
            properties:
              shape: {type: array, items: {type: integer}}
              dtype: {type: string}
          examples:
            - {map: {shape: [2], dtype: float32}, novel: {shape: [], dtype: bool}}
        eigenvalues: {type: array, items: {type: number}}
        fiedler_value: {type: number}
        series: {type: boolean, description: Whether the monitor tests the rows as a series.}
        explains: {type: boolean, description: "False for a model of format 1, which `/explain` refuses."}
        clusters:
          description: The values of the output `cluster`.
          type: array
          items:
            type: object
            required: [id, name, keywords, size, map]
            properties:
              id: {type: integer}
              name: {type: string}
              keywords: {type: array, items: {type: string}}
              size: {type: integer, description: Its training rows.}
              map: {type: array, items: {type: number}}
        settings: {type: object}
        source: {type: object, description: "Opaque: how the training table was read. Its members may change."}
        quality: {type: object, additionalProperties: {type: number}}
        notes: {type: array, items: {type: string}}

    Drift:
      type: object
      required: [model, version, status, rows, window, drifted, score, novel_share, window_fiedler_value, grew, shrank]
      additionalProperties: false
      properties:
        model: {type: string}
        version: {type: integer}
        status: {enum: [not enough yet, steady, drifted]}
        rows: {type: integer, description: How many the window holds.}
        window: {type: integer, description: How many it can hold.}
        new_window: {type: boolean, description: "True until the window has filled once, as after a restart without Redis."}
        effective_rows: {type: [number, "null"], description: How many independent rows the window is worth.}
        summary: {type: string, description: "The main finding, in one sentence. It can quote users' texts."}
        time: {type: [number, "null"], description: "When the newest arrived, in Unix seconds."}
        drifted: {type: [boolean, "null"], description: "`score` > 1."}
        score: {type: [number, "null"], description: The largest of the next four.}
        series_score: {type: [number, "null"], description: "The latest rows of a series over their limit."}
        group_score: {type: [number, "null"], description: "The strongest group of new rows over its limit."}
        mix_score: {type: [number, "null"], description: The largest change in a share of the regions.}
        novel_score: {type: [number, "null"], description: The novel rows over the most that are ordinary.}
        novel_share: {type: [number, "null"]}
        window_fiedler_value: {type: [number, "null"], description: "Of the graph of the window's rows."}
        window_pieces: {type: [integer, "null"], description: The connected components of that graph.}
        grew: &changes
          type: array
          items:
            type: object
            required: [regions, share, training_share, label, map]
            properties:
              regions: {type: array, items: {type: integer}}
              share: {type: number}
              training_share: {type: number}
              label: {type: [string, "null"], description: That of most training rows there.}
              name: {type: [string, "null"], description: The name of their cluster.}
              map: {type: [array, "null"], items: {type: number}, description: Their median place.}
        shrank: *changes
        groups:
          description: Coherent groups of new rows, most significant first.
          type: array
          items:
            type: object
            required: [id, score, size, ids, rows, keywords, examples, nearest, columns, map]
            properties:
              id: {type: integer, description: Stays the same while the group lasts.}
              score: {type: number}
              size: {type: integer}
              ids: {type: array, items: {type: string}, description: "The members' ids, or else their numbers."}
              rows: {type: array, items: {type: integer}, description: The members' numbers in the stream.}
              keywords: {type: array, items: {type: string}}
              examples: {type: array, items: {type: string}}
              nearest: {type: [string, "null"], description: The name of the nearest known cluster.}
              columns: {$ref: "#/components/schemas/BlamedColumns"}
              map: {type: [array, "null"], items: {type: number}}
        columns: {$ref: "#/components/schemas/BlamedColumns"}
        alarms:
          description: The latest alarms, oldest first. The ends are null while one lasts.
          type: array
          items:
            type: object
            required: [start, end, start_row, end_row, summary, cause]
            properties:
              start: {type: number}
              end: {type: [number, "null"]}
              start_row: {type: integer}
              end_row: {type: [integer, "null"]}
              summary: {type: string}
              cause: {enum: [series, group, novel, mix]}
        shared: {type: boolean, description: Whether the window comes through Redis.}
      examples:
        - model: digits
          version: 1
          status: drifted
          rows: 1000
          window: 1000
          drifted: true
          score: 2.5
          novel_share: 0.01
          window_fiedler_value: 0.004
          grew: [{regions: [7, 12], share: 0.3, training_share: 0.1, label: "4", map: [3.25, -1.5]}]
          shrank: []

    ExplainReply:
      type: object
      required: [model, version, explanations]
      properties:
        model: {type: string}
        version: {type: integer}
        ids: {$ref: "#/components/schemas/EmbedReply/properties/ids"}
        explanations:
          type: array
          items:
            type: object
            required: [novelty, novel, neighbors, columns]
            properties:
              novelty: {type: [number, "null"]}
              novel: {type: [boolean, "null"]}
              neighbors:
                description: The nearest training rows, nearest first.
                type: array
                items:
                  type: object
                  required: [id, label, text, distance, map]
                  properties:
                    id: {type: string}
                    label: {type: [string, "null"]}
                    text: {type: [string, "null"]}
                    distance: {type: number}
                    map: {type: [array, "null"], items: {type: number}}
              columns: {$ref: "#/components/schemas/BlamedColumns"}

    BlamedColumns:
      description: The columns most to blame, with values in the user's units.
      type: array
      items:
        type: object
        required: [name, index, value, expected, share]
        properties:
          name: {type: string}
          index: {type: integer}
          value: {type: [number, "null"]}
          expected: {type: [number, "null"]}
          share: {type: number, description: The column's part of the blame over all columns.}

    InferRequest:
      type: object
      required: [inputs]
      properties:
        id: {type: [string, "null"]}
        inputs: {type: array, minItems: 1, items: {$ref: "#/components/schemas/Tensor"}}
        outputs:
          type: [array, "null"]
          items:
            type: object
            required: [name]
            properties:
              name: {type: string}
              parameters: {type: [object, "null"]}
        parameters:
          type: [object, "null"]
          description: "`t`, `observe`, `outputs` (comma-separated) and `binary_data_output`."

    InferReply:
      type: object
      required: [model_name, model_version, outputs]
      properties:
        id: {type: string}
        model_name: {type: string}
        model_version: {type: string}
        outputs: {type: array, items: {$ref: "#/components/schemas/Tensor"}}

    Tensor:
      type: object
      required: [name, datatype, shape]
      properties:
        name: {type: string}
        datatype:
          enum: [BOOL, INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, UINT64, FP16, FP32, FP64, BYTES]
        shape: {type: array, items: {type: integer, minimum: 0}}
        data: {type: array, description: Flat in row-major order; `rows` may also be nested.}
        parameters: {type: [object, "null"]}

    Problem:
      type: object
      description: RFC 9457 problem details.
      required: [title, status, code, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        code:
          enum:
            - invalid_input
            - unauthenticated
            - forbidden_origin
            - not_found
            - method_not_allowed
            - not_acceptable
            - incomplete_body
            - too_large
            - unsupported_format
            - overloaded
            - internal
            - unavailable
        detail: {type: string}
        row: {type: integer, description: Counted from 0.}
        column: {type: string}
      examples:
        - title: Bad Request
          status: 400
          code: invalid_input
          detail: row 1, column 'humidity' holds text, not a number.
          row: 1
          column: humidity
