use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;

type Edges = Vec<(String, String)>;

/// The edges by name, each once, and then the peers that have none: `a-b b-c d`.
pub(super) fn describe(file: GraphFile) -> String {
    let name = |peer: u32| file.names.as_ref().map_or(peer.to_string(), |names| names[peer as usize].clone());
    let edges: BTreeSet<(u32, u32)> = file.edges.iter().map(|&(a, b)| (a.min(b), a.max(b))).collect();
    let lone = (0..file.peers as u32).filter(|&peer| edges.iter().all(|&(a, b)| a != peer && b != peer));
    edges.iter().map(|&(a, b)| format!("{}-{}", name(a), name(b))).chain(lone.map(name)).collect::<Vec<_>>().join(" ")
}

fn described(text: &str) -> Result<String, String> {
    graph(text).map(describe)
}

fn stated(text: &str, format: GraphFormat) -> Result<String, String> {
    with_file(text, |path| read_graph(path, Some(format), None)).map(describe)
}

fn rows(edges: &Edges, row: impl Fn(&str, &str) -> String) -> String {
    edges.iter().map(|(a, b)| row(a, b) + "\n").collect()
}

fn peers(edges: &Edges) -> Vec<&str> {
    edges.iter().flat_map(|(a, b)| [a.as_str(), b]).collect::<BTreeSet<_>>().into_iter().collect()
}

fn adjacency(edges: &Edges, after_head: &str, between: &str) -> String {
    let neighbours = |peer: &str| {
        let others = edges.iter().filter_map(|(a, b)| (a == peer).then_some(b).or((b == peer).then_some(a)));
        others.cloned().collect::<Vec<_>>().join(between)
    };
    peers(edges).iter().map(|peer| format!("{peer}{after_head}{}\n", neighbours(peer))).collect()
}

const FORMS: [fn(&Edges) -> String; 18] = [
    |edges| rows(edges, |a, b| format!("{a} {b}")),
    |edges| {
        "# Directed graph, of a kind\n# FromNodeId\tToNodeId\n".to_owned() + &rows(edges, |a, b| format!("{a}\t{b}"))
    },
    |edges| "Source,Target\n".to_owned() + &rows(edges, |a, b| format!("{a},{b}")),
    |edges| "My crawl, 2002\n\nWEIGHT;TO;FROM\n".to_owned() + &rows(edges, |a, b| format!("1,5;{b};{a}")),
    |edges| rows(edges, |a, b| format!("\"{a}\", \"{b}\", 0.25,")),
    |edges| rows(edges, |a, b| format!("{a}|{b}\n{b}|{a}")),
    |edges| rows(edges, |a, b| format!("  {a}   {b}  0,5  # a comment")),
    |edges| rows(edges, |a, b| format!("{a} {b} {{'weight': 2, 'colour': 'red'}}")),
    |edges| rows(edges, |a, b| format!("{a} -> {b};")),
    |edges| "% sym unweighted\n".to_owned() + &rows(edges, |a, b| format!("{a} {b}\t1 1700000000")),
    |edges| "\"from\" \"to\"\n".to_owned() + &rows(edges, |a, b| format!("\"7\" \"{a}\" \"{b}\"")),
    |edges| ",0,1\n".to_owned() + &rows(edges, |a, b| format!("7,{a},{b}")),
    |edges| "sep=;\n;source;target\n".to_owned() + &rows(edges, |a, b| format!("7;{a};{b}")) + ";;\n",
    |edges| adjacency(edges, ": ", " "),
    |edges| adjacency(edges, ": ", ", "),
    |edges| {
        let nodes: String =
            peers(edges).iter().map(|id| format!("<node id='{id}'><data key='x'>1</data></node>")).collect();
        let edges = rows(edges, |a, b| format!("<edge target=\"{b}\" source=\"{a}\"/>"));
        format!("<?xml version='1.0'?>\n<graphml><graph edgedefault='directed'>{edges}{nodes}</graph></graphml>\n")
    },
    |edges| {
        let names = peers(edges);
        let id = |name: &str| names.iter().position(|own| *own == name).unwrap() + 100;
        let nodes: String = names.iter().map(|name| format!("node [ id {} label \"{name}\" ]\n", id(name))).collect();
        let edges = rows(edges, |a, b| format!("edge\n[\nsource {} target {} graphics [ width 1.5 ]\n]", id(a), id(b)));
        format!("Creator \"a [tool]\"\ngraph\n[\ndirected 0\n{nodes}{edges}]\n")
    },
    |edges| "from to\n".to_owned() + &rows(edges, |a, b| format!("{a} {b}")),
];

const NAMINGS: [fn(usize) -> String; 6] = [
    |peer| peer.to_string(),
    |peer| (peer + 1).to_string(),
    |peer| (peer * 1_000_003 + 17).to_string(),
    |peer| format!("node{peer}"),
    |peer| format!("Zürich_{peer}"),
    |peer| format!("10.0.0.{peer}:6346"),
];

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_graph_reads_back_the_same_from_every_form(
        pairs in prop::collection::btree_set((0..30usize, 0..30usize), 8..90),
        naming in 0..NAMINGS.len(),
        saving in 0..SAVINGS.len(),
    ) {
        let pairs: BTreeSet<_> = pairs.into_iter().filter(|(a, b)| a != b).map(|(a, b)| (a.min(b), a.max(b))).collect();
        let edges: Edges = pairs.iter().map(|&(a, b)| (NAMINGS[naming](a), NAMINGS[naming](b))).collect();
        let expected: BTreeSet<String> = edges.iter().map(|(a, b)| format!("{a}-{b}")).collect();
        let plain = described(&FORMS[17](&edges)).unwrap();
        let flipped = |edge: &str| edge.rsplit('-').collect::<Vec<_>>().join("-");
        prop_assert_eq!(plain.split(' ').count(), expected.len());
        prop_assert!(plain.split(' ').all(|edge| expected.contains(edge) || expected.contains(&flipped(edge))));
        for form in FORMS {
            let text = form(&edges);
            let found = graph(SAVINGS[saving](&text)).map(describe).or_else(|refusal| {
                // With no header, a first edge that touches no other could be one.
                assert!(refusal.contains("names no peer of the other rows"), "{text}{refusal}");
                stated(&text, GraphFormat::EdgeList)
            });
            prop_assert_eq!(found.as_ref(), Ok(&plain), "{}", text);
        }
        for between in [" ", ","] {
            let text = adjacency(&edges, between, between);
            prop_assert_eq!(stated(&text, GraphFormat::AdjacencyList), Ok(plain.clone()), "{}", text);
            prop_assert!(described(&text).ok().is_none_or(|found| found == plain), "{}", text);
        }
        let entries: String = pairs.iter().map(|(a, b)| format!("{} {} 0.5\n", b + 1, a + 1)).collect();
        let market = format!("%%MatrixMarket matrix coordinate real symmetric\n%\n30 30 {}\n{entries}", pairs.len());
        let file = graph(SAVINGS[saving](&market)).unwrap();
        prop_assert_eq!(file.peers, 30);
        prop_assert!(file.edges.iter().map(|&(b, a)| (a as usize, b as usize)).eq(pairs));
    }
}

#[test]
fn small_edge_lists_are_read_as_meant() {
    assert_read(
        described,
        &[
            ("0 1", "0-1"),
            ("a b\nb c\n", "a-b b-c"),
            ("a,b\nb,c\n", "a-b b-c"),
            ("1:2\n2:3\n", "1-2 2-3"),
            ("u,v,w\n0,1,2\n1,2,3\n2,3,1\n3,0,2\n0,2,3\n", "0-1 0-2 0-3 1-2 2-3"),
            ("u v\n1 2\n2 3\n", "1-2 2-3"),
            (",0,1\n0,4,5\n1,5,6\n", "4-5 5-6"),
            ("node_1,node_2\n1,2\n", "1-2"),
            ("node1,node2\nann,bob\n", "ann-bob"),
            ("peer3 peer4\npeer1 peer2\npeer5 peer4\n", "peer1-peer2 peer3-peer4 peer4-peer5"),
            ("node1,node2\nnode2,node3\n", "node1-node2 node2-node3"),
            ("New York,Boston\n\"Washington, DC\",Boston\n", "Boston-New York Boston-Washington, DC"),
            ("Site 1\tSite 2\nSite 2\tSite 10\n", "Site 1-Site 2 Site 2-Site 10"),
            ("from,to,note\n1,2,\"two\nlines\"\nfrom,to,note\n2,3,x;y\n", "1-2 2-3"),
            ("1,2 # first\n2,3\n", "1-2 2-3"),
            ("1.0 2.0\n2 3.000000e+00\n", "1-2 2-3"),
            ("0 00\n00 01\n", "0-00 00-01"),
            ("3 4\n2 3\n1 2\n", "1-2 2-3 3-4"),
            ("0 1 0.5\n1 2 3\n", "0-1 1-2"),
            ("a,b,1\nb,c,2\n", "a-b b-c"),
            ("5 6\n0 1\n0 2\n0 3\n1 2\n1 3\n2 3\n", "0-1 0-2 0-3 1-2 1-3 2-3 4"),
            ("```csv\n1,2\n```\n", "1-2"),
        ],
    );
}

#[test]
fn small_adjacency_lists_are_read_as_meant() {
    assert_read(
        described,
        &[
            ("0 1 2\n1 2\n2\n3\n", "0-1 0-2 1-2 3"),
            ("node neighbours\na b c\nb a\nc a\n", "a-b a-c"),
            ("1: [2, 3]\n2: []\n4:\n", "1-2 1-3 4"),
            ("1:2,3\n2:3\n", "1-2 1-3 2-3"),
            ("New York: Boston, San Jose\nBoston: New York\n", "Boston-New York New York-San Jose"),
        ],
    );
}

#[test]
fn json_graphs_are_read_as_meant() {
    assert_read(
        described,
        &[
            (
                r#"{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "links": [{"source": "a", "target": "b"}]}"#,
                "a-b c",
            ),
            (r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0, "value": 7}]}"#, "a-b"),
            (
                r#"{"nodes": [{"alias": "x", "pub_key": "02a"}, {"alias": "y", "pub_key": "03b"}],
                    "edges": [{"channel_id": "7", "node1_pub": "02a", "node2_pub": "03b", "node1_policy": null}]}"#,
                "02a-03b",
            ),
            (r#"{"channels": [{"source": "02a", "destination": "03b", "short_channel_id": "1x2x3"}]}"#, "02a-03b"),
            (
                r#"{"elements": {"nodes": [{"data": {"id": "a"}}, {"data": {"id": "b"}}],
                 "edges": [{"data": {"source": "a", "target": "b"}}]}}"#,
                "a-b",
            ),
            ("{\"PeerID\": \"a\", \"NeighborIDs\": [\"b\"]}\n{\"PeerID\": \"c\", \"NeighborIDs\": null}\n", "a-b c"),
            (r#"{"PeerID": "a", "NeighborIDs": ["b", "c"]}"#, "a-b a-c"),
            (r#"{"a": ["b", "c"], "d": []}"#, "a-b a-c d"),
            ("[[1, 2], [2, 3]]", "1-2 2-3"),
            (r#"[{"from": 1, "to": 2}, {"from": 2, "to": 3}]"#, "1-2 2-3"),
        ],
    );
    assert_refused(
        graph,
        &[
            (r#"[{"caller": "a", "callee": "b"}]"#, "columns = { from = \"caller\", to = \"callee\" }"),
            (r#"[{"from": 1, "to": 2}, {"from": 2}]"#, "in record 2, a name is missing"),
            (r#"{"old": [{"from": 1, "to": 2}], "new": [{"from": 1, "to": 3}]}"#, "both \"old\" and \"new\""),
            (r#"[{"peer": "a", "neighbors": 12}]"#, "the neighbours are no list"),
            ("[[0, 1, 1], [1, 0, 0], [1, 0, 0]]", "no list of links"),
        ],
    );
    let columns = settings("from = 'caller', to = 'callee'");
    let given = with_file(r#"[{"caller": "a", "callee": "b"}]"#, |path| read_graph(path, None, Some(&columns)));
    assert_eq!(given.map(describe).unwrap(), "a-b");
}

#[test]
fn other_formats_are_refused_by_name() {
    assert_refused(
        graph,
        &[
            ("// made by hand\nstrict digraph\n{\na -> b\n}\n", "Graphviz DOT"),
            ("*Network crawl\n*Vertices 2\n1 \"a\"\n2 \"b\"\n*Arcs\n1 2\n", "Pajek"),
            ("3 2 1\n2 7\n1 7 3 9\n2 9\n", "METIS"),
            ("LEDA.GRAPH\nvoid\nvoid\n-2\n", "LEDA"),
            ("nodedef>name VARCHAR\na\n", "GDF"),
            ("(tlp \"2.3\"\n(nodes 0 1)\n", "Tulip"),
            ("DL n=2\nformat = edgelist1\ndata:\n1 2\n", "UCINET"),
            ("Topology: ( 2 Nodes, 1 Edges )\n", "BRITE"),
            ("INSERT INTO links VALUES (1, 2);\n", "SQL"),
            ("[[link]]\nfrom = 1\nto = 2\n", "the JSON is broken"),
            ("links:\n- from: a\n  to: b\n", "YAML"),
        ],
    );
}

#[test]
fn gml_peers_keep_their_ids_unless_every_label_is_distinct() {
    assert_read(
        described,
        &[
            (
                "graph [ node [ id 1 label \"R&#233;my\" ] node [ id 2 label \"B\" ] edge [ source 1 target 2 ] ]",
                "B-Rémy",
            ),
            ("graph[node[id 1 label \"x\"]node[id 2 label \"x\"]node[id 5]edge[source 1 target 2]]", "1-2 5"),
        ],
    );
}

#[test]
fn what_could_be_misread_is_refused_with_its_place() {
    assert_refused(
        graph,
        &[
            ("0 1\n1 2\n2\n", ":3: \"2\" is not a row of `from, to`"),
            ("0 1\noops\n2 3\n", ":2: \"oops\" is not a row of"),
            ("7\n0 9\n9 8\n", ":1: \"7\" is not a row of"),
            ("0 x\n1 2\n2 3\n", ":1: \"0 x\" has \"x\", which is not a whole number"),
            ("0 1\n1 2\nnot an edge\n2 3\n", ":3: \"not an edge\" is not a row of"),
            ("1,2\n2,3\nTotal,5\n", ":3: \"Total,5\" is a row of totals"),
            ("1,2\n#REF!,3\n", ":2: \"#REF!\" stands where a name should"),
            ("a,b\nb,\x1b[31mc\n", ":2: the name \"\\u{1b}[31mc\" holds a control character"),
            ("crawl,node,peer\nc,A,B\nc,B,C\nc,C,A\n", ":1: \"crawl,node,peer\" is not a row of"),
            (
                "seq,id,x,y\n0,1,a,b\n1,2,b,c\n2,3,c,a\n3,4,c,d\n4,5,d,e\n5,6,a,f\n",
                "columns = { from = \"x\", to = \"y\" }",
            ),
            ("0.5 1\n0.25 2\n", "is not a whole number"),
            ("0.5 1 2\n0.25 2 3\n", "a weight or a peer"),
            ("4 5\n0 1\n1 2\n2 3\n1 3\n0 3\n0 2\n\"", ":8: a quote is opened"),
            ("4 9\n0 1\n1 2\n2 3\n", ":1: \"4 9\" looks like the counts of peers and edges, but 3"),
            ("0 1 2\n1 2 3\n2 3 0\n3 0 1\n", "a weight or a peer"),
            ("0 1\n1 2 7\n2 3\n", ":2: \"1 2 7\" is not a row of"),
            ("a b\nb c\n\nsource target\nb d\n", ":2: \"b c\" looks like data above the header"),
            ("from,to\n", "no rows of data"),
            ("from,to\nWashington, DC,Boston\nBoston,Salem\nSalem,Dover\n", "has 3 cells under 2 names"),
            ("0 1 1\n1 0 1\n1 1 0\n", "adjacency or latency matrix"),
            (",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n", "adjacency or latency matrix"),
            ("4 4\n2 3\n1 3\n1 2 4\n3\n", "METIS"),
            ("c a graph\np edge 2 1\ne 1 2\n", "DIMACS"),
            ("0 2\n1 {}\n2 {}\n1 0\n2 0\n", "multiline adjacency list"),
            (">>graph6<<D|c\n", "graph6"),
            ("*Vertices 2\n*Edges\n1 2\n", "Pajek"),
            ("digraph G {\na -> b\n}\n", "DOT"),
            ("{\n \"nodes\": []\n}", "JSON"),
            ("<?xml version='1.0'?><gexf></gexf>", "opens with \"gexf\""),
            (
                "<graphml><graph>\n<node id='a'/>\n<edge source='a' target='b'/></graph></graphml>",
                ":3: an edge ends at \"b\"",
            ),
            ("<graphml><graph>\n<node id='a'/><node id='a'/></graph></graphml>", ":2: two nodes have the id"),
            ("<graphml><graph>\n<node id='a'/>", "ends before"),
            ("<graphml><graph/>\n<graph/></graphml>", ":2: a second graph"),
            ("<graphml><graph><node id='a'></edge></graph></graphml>", "XML is broken"),
            ("graph [\n node [ id 1 ]\n edge [ source 1 ]\n]", ":3: this edge lacks"),
            ("graph [\n node [ id 1 ]\n", ":1: this [ is never closed"),
            ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", ":2: it counts 2 entries, but 1"),
            ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n0 2\n", ":3: \"0\" is not a number from 1 to 3"),
            ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2\n", "3 by 4"),
            ("%%MatrixMarket matrix array real general\n1 1\n0\n", "dense array"),
        ],
    );
}

#[test]
fn a_given_format_settles_what_is_ambiguous() {
    let read = stated;
    assert_eq!(read("0 1\n1 2 7\n2 3\n", GraphFormat::EdgeList).unwrap(), "0-1 1-2 2-3");
    assert_eq!(read("0 1\n1 2 7\n2 3\n", GraphFormat::AdjacencyList).unwrap(), "0-1 1-2 1-7 2-3");
    assert_eq!(read("1 2\n2 3\n3 sink\n", GraphFormat::EdgeList).unwrap(), "1-2 2-3 3-sink");
    assert_eq!(read("3 3 1\n1 2\n", GraphFormat::MatrixMarket).unwrap(), "1-2 3");
    assert!(read("graph [ node [ id 1 ] ]", GraphFormat::EdgeList).unwrap_err().contains("not a list"));
}

#[test]
fn names_that_look_alike_get_a_warning() {
    assert!(graph("ann,bob\nAnn,cy\nbob,cy\n").unwrap().warnings[0].contains("\"ann\" and \"Ann\" count as two"));
    assert!(graph("ann,bob\nａｎｎ,cy\nbob,cy\n").unwrap().warnings[0].contains("count as two"));
}

#[test]
fn json_by_columns_by_keys_and_by_elements_is_read_whole() {
    for [from, to] in
        [["from", "to"], ["source", "target"], ["src", "dst"], ["u", "v"], ["row", "col"], ["node1", "node2"]]
    {
        assert_eq!(described(&format!(r#"{{"{from}":["a","b"],"{to}":["b","c"]}}"#)).unwrap(), "a-b b-c");
    }
    assert_read(
        described,
        &[
            (r#"{"u":["v"],"v":["u"]}"#, "u-v"),
            (r#"{"columns":["from","to"],"data":[["a","b"]]}"#, "a-b"),
            (r#"{"graph":{"nodes":{"a":{},"b":{},"d":{}},"edges":[{"source":"a","target":"b"}]}}"#, "a-b d"),
            (r#"{"nodes":[{"id":"a"},{"id":"b"},{"id":"c"}],"adjacency":[[{"id":"b"}],[{"id":"a"}],[]]}"#, "a-b c"),
            (
                r#"[{"data":{"id":"a"}},{"data":{"id":"b"}},{"data":{"id":"c"}},{"data":{"id":"e","source":"a","target":"b"}}]"#,
                "a-b c",
            ),
        ],
    );
    assert_refused(
        described,
        &[
            (r#"{"a":[0,1,0],"b":[1,0,1],"c":[0,1,0]}"#, "a table or a matrix"),
            (r#"{"from":["a","b"],"to":["b"]}"#, "in record 2, a name is missing"),
            ("[[18446744073709551616123,18446744073709551616124]]", "write the names in quotes"),
        ],
    );
    assert_eq!(graph("[[-9007199254740993,-9007199254740992]]").unwrap().peers, 2);
}
