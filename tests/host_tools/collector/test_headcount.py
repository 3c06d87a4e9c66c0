MODE = {"policy": "wake-aware", "timer": "auto"}


def counts(rig):
    return [command["nodes"] for command in rig.gateway.commands if command["command"] == "expect"]


def test_only_a_gateway_with_a_full_channel_is_told_how_many_nodes_to_expect(rig):
    rig.gateway.schedule(x=0.9, **MODE)
    rig.settle()
    rig.gateway.schedule(x=3.0, policy="paper", timer="auto")
    rig.settle()
    assert not counts(rig)
    rig.gateway.schedule(x=3.0, **MODE)
    rig.settle(100)
    assert counts(rig) == [2]


def test_it_is_told_again_after_a_change_a_restart_and_an_hour(rig, torpor):
    rig.gateway.schedule(x=3.0, **MODE)
    rig.settle()
    torpor("set", "well", "--db", rig.path, "--retire")
    rig.settle()
    rig.gateway.restart()
    rig.gateway.schedule(x=3.0, **MODE)
    rig.settle()
    assert counts(rig) == [2, 1, 1]
    rig.wait(3600)
    rig.settle()
    assert counts(rig) == [2, 1, 1, 1]
