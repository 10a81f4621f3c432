import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("")  # every type of event; subscribe("started") takes one
socket.connect(sys.argv[1] if sys.argv[1:] else "tcp://127.0.0.1:5555")
topic = None
while topic != "end":
    topic, event = socket.recv_string(), socket.recv_json()
    print(event, flush=True)
