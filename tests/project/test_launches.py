from scripts.launches import hlo

PROGRAM = """HloModule example

%inner (p: f32[]) -> f32[] {
  %p = f32[] parameter(0)
  %a = f32[] fusion(%p), kind=kLoop, calls=%fused
  ROOT %b = (f32[], s32[]) custom-call(%a), custom_call_target="product"
}

%test (p: f32[]) -> pred[] {
  ROOT %c = pred[] compare(%p, %p), direction=LT
}

ENTRY %main (x: f32[]) -> f32[] {
  %x = f32[] copy(%y)
  ROOT %loop = (f32[], s32[]) while(%x), condition=%test, body=%inner, backend_config=CONFIG
}
"""


def test_a_loop_counts_by_its_trips_and_one_of_unknown_length_waits():
    def tally(config):
        counts = hlo.tally(hlo.computations(PROGRAM.replace("CONFIG", config)))
        return counts["launches"], counts["waits"]

    assert tally('{"known_trip_count":{"n":"7"}}') == (15, 0)
    assert tally("{}") == (4, 1)
