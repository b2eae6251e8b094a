"""Takes Schemathesis's requests past the 404s, adds text that it never generates, and ends what would never end.

No route is left out. An event stream is read up to its first pause, and the `data` of its events has no schema to check.
`wait` is dropped only for work that waits for a person or for an agent that is offline.
Pruning is always a dry run, or it would remove what the other requests need.
"""
import atexit
import collections
import copy
import json
import os
import random
import urllib.parse

import requests
import schemathesis

URL = os.environ["FUZZ_URL"]
ODD_TEXT = ["\0", "a\0b", "\ud800", "a\udfffb", "__proto__", "{{input.\0}}", "x" * 9000]
chance = random.Random(0)
statuses = collections.defaultdict(collections.Counter)


def api(method, path, **body):
    reply = requests.request(method, f"{URL}/v1/{path}", json=body or None, timeout=60)
    reply.raise_for_status()
    return reply.json()


def pipeline(name, task):
    api("PUT", f"pipelines/{name}", steps=[{"id": "a", "agent": "fuzz", "task": task}])
    return name


def job(task):
    return api("POST", "jobs?wait=true", agent="fuzz", task=task)


def run(name):
    return api("POST", f"pipelines/{name}/runs")["id"]


def cancelled_run():
    return api("POST", f"runs/{run('asking')}/cancel")["id"]


pipeline("asking", "Ask.")
SHARED = {
    "agents": "fuzz",
    "models": "fuzz",
    "chats": api("POST", "chats", agent="fuzz")["id"],
    "jobs": job("Ask.")["id"],
    "approvals": job("Hold.")["pendingApprovals"][0]["id"],
    "tasks": api("POST", "agents/fuzz/tasks?wait=true", taskData="Work.")["id"],
    "pipelines": pipeline("plain", "Work on {{input}}."),
    "runs": api("POST", "pipelines/plain/runs?wait=true")["id"],
    "values": "input-2",
}
# These use up what they are given. Each is made anew once a request for it has succeeded.
MAKERS = {
    "deleteChat": lambda: api("POST", "chats", agent="fuzz")["id"],
    "answerJob": lambda: job("Ask.")["id"],
    "cancelJob": lambda: job("Ask.")["id"],
    "decideApproval": lambda: job("Hold.")["pendingApprovals"][0]["id"],
    "cancelTask": lambda: api("POST", "agents/fuzz/tasks", taskData="Ask.")["id"],
    "savePipeline": lambda: "saved",
    "deletePipeline": lambda: pipeline("spare", "Work."),
    "cancelRun": lambda: run("asking"),
    "retryRun": cancelled_run,
    "forgetAgent": lambda: f"remote-{chance.randrange(1, 5)}",
}
unused = {}


def name_of(case):
    return case.operation.definition.raw["operationId"]


def real_id(case):
    name = name_of(case)
    if name == "startTask" and chance.random() < 0.3:
        return "remote-0"
    if name not in MAKERS:
        return SHARED[case.path.split("/")[2]]
    if name not in unused:
        unused[name] = MAKERS[name]()
    return unused[name]


def with_real_names(fields):
    real = {"agent": "fuzz", "model": "fuzz", "chat": SHARED["chats"], "job": SHARED["jobs"], "pipeline": "plain"}
    real["step"] = "a"
    return {key: real.get(key, value) if isinstance(value, str) else value for key, value in fields.items()}


def make_acceptable(name, body):
    """Meets the rules across fields, which the schemas cannot state."""
    if name == "startJob" and "chat" not in body:
        body.setdefault("agent", "fuzz")
    if name == "createChatCompletion" and isinstance(body.get("messages"), list):
        body["messages"].append({"role": "user", "content": "Hello."})
    if name == "savePipeline" and isinstance(body.get("steps"), list):
        body.pop("name", None)
        for index, step in enumerate(body["steps"]):
            if isinstance(step, dict):
                for key in ["capability", "message", "pipeline", "input", "dependsOn"]:
                    step.pop(key, None)
                step.update(id=f"s{index}", agent="fuzz", task=step.get("task", "Work."))


def with_odd_text(value):
    if isinstance(value, dict):
        return {key: with_odd_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return [with_odd_text(each) for each in value]
    return chance.choice(ODD_TEXT) if isinstance(value, str) and chance.random() < 0.4 else value


def read_to_first_pause(response, **_):
    if response.request.method == "GET" and response.headers.get("content-type", "").startswith("text/event-stream"):
        if response.raw.connection and response.raw.connection.sock:
            response.raw.connection.sock.settimeout(0.1)


@schemathesis.hook
def before_call(_context, case, kwargs):
    name = name_of(case)
    kwargs["hooks"] = {"response": read_to_first_pause}
    case.body = copy.deepcopy(case.body) if isinstance(case.body, dict) else case.body
    path = dict(case.path_parameters or {})
    query = dict(case.query or {})
    if chance.random() < 0.8:
        path = {key: real_id(case) for key in path}
        query = with_real_names(query)
        if isinstance(case.body, dict):
            case.body = with_real_names(case.body)
            make_acceptable(name, case.body)
    if case.path == "/v1/prune" and isinstance(case.body, dict):
        case.body["dryRun"] = True
    if chance.random() < 0.25:
        odd = chance.choice(ODD_TEXT).encode("utf-8", "surrogatepass")
        where = chance.choice(["path", "query", "body", "body"])
        if where == "path":
            path = {key: urllib.parse.quote(odd) for key in path}
        elif where == "query" and query:
            query[chance.choice(list(query))] = odd.decode(errors="replace")
        elif isinstance(case.body, dict):
            # Sent in place of the case's own body, in which Schemathesis cannot keep a lone surrogate.
            kwargs["data"] = json.dumps(with_odd_text(case.body), default=str)
    if name == "retryRun" or path.get("agent") == "remote-0":
        query.pop("wait", None)
    case.path_parameters, case.query = path, query


@schemathesis.hook
def after_call(_context, case, response):
    statuses[name_of(case)][response.status_code] += 1
    if response.status_code < 300:
        unused.pop(name_of(case), None)


@atexit.register
def report():
    total = sum(statuses.values(), collections.Counter())
    never = [name for name, seen in statuses.items() if min(seen) >= 300]
    print(f"Replies by status: {dict(sorted(total.items()))}\nOperations that never succeeded: {never}")
