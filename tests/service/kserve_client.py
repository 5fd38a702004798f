"""Call a server with KServe's clients and print their results.

This is a separate program, because kserve and tritonclient register the same protobuf names.
"""

import asyncio
import json
import sys

import numpy as np
from kserve import InferenceGRPCClient, InferenceRESTClient, InferInput, InferRequest, RESTConfig


def request(rows, binary, model="rooms"):
    tensor = InferInput("rows", list(rows.shape), "FP32")
    tensor.set_data_from_numpy(rows, binary_data=binary)
    return InferRequest(model, [tensor], parameters={"t": 2})


def outputs(reply):
    return {output.name: output.as_numpy().tolist() for output in reply.outputs}


async def main(url, address, rows):
    rest, grpc = InferenceRESTClient(RESTConfig(protocol="v2")), InferenceGRPCClient(address)
    found = {"ready": [], "answers": []}
    found["ready"] += [await rest.is_server_live(url), await rest.is_server_ready(url)]
    found["ready"] += [await rest.is_model_ready(url, "rooms"), await grpc.is_model_ready("rooms")]
    found["ready"] += [await grpc.is_server_live(), await grpc.is_server_ready()]
    for binary in (True, False):
        found["answers"].append(outputs(await rest.infer(url, request(rows, binary), "rooms")))
        found["answers"].append(outputs(await grpc.infer(request(rows, binary))))
    try:
        await rest.infer(url, request(rows[:, :2].copy(), False), "rooms")
    except Exception as error:
        found["refusal"] = str(error)
    await rest.close()
    await grpc.close()
    print(json.dumps(found))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], np.array(json.loads(sys.argv[3]), np.float32)))
