//! Where a cluster puts the keys, and what the loss of one node does.

use std::collections::BTreeSet;

use baton_sync::Rate;
use baton_sync_redis::{FleetThrottle, FleetThrottleBuilder};
use baton_sync_testbed::{Redis, until};
use futures::future::try_join_all;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use tokio::time::sleep;

use crate::{HOUR, MILLI, api, watched};

async fn connection(nodes: &[Redis]) -> ClusterConnection {
    ClusterClient::new([nodes[0].url()]).unwrap().get_async_connection().await.unwrap()
}

/// The index of the node that has `key`.
fn node_of(key: &str, nodes: &[Redis]) -> usize {
    let slot: u16 = nodes[0].run(&format!("CLUSTER KEYSLOT {key}")).parse().unwrap();
    usize::from(slot > 5_460) + usize::from(slot > 10_922)
}

/// So many that some of their markers are all but certain to be on each node.
async fn fleet(limits: FleetThrottleBuilder, connection: &ClusterConnection) -> Vec<FleetThrottle> {
    try_join_all((0..24).map(|_| limits.clone().connect_with(connection.clone()))).await.unwrap()
}

/// For longer than it takes to know of an outage.
async fn assert_never_cut_off(fleet: &[FleetThrottle]) {
    for _ in 0..100 {
        assert!(fleet.iter().all(|replica| !replica.stats().is_cut_off));
        sleep(50 * MILLI).await;
    }
}

watched! {
    async fn braces_in_a_name_keep_its_keys_on_one_node_unless_the_prefix_has_an_empty_pair() {
        let nodes = Redis::cluster();
        for (prefix, spread) in [("baton-sync", 1), ("baton-sync{}", 3)] {
            let limits = FleetThrottle::builder("/users/{id}").key_prefix(prefix).rate(Rate::new(5, HOUR));
            let one = limits.connect_with(connection(&nodes).await).await.unwrap();
            let mut used = BTreeSet::new();
            for key in 0..20 {
                drop(one.key(key.to_string()).acquire().await.unwrap());
                let record = format!("{prefix}:11:/users/{{id}}:{key}");
                let node = node_of(&record, &nodes);
                assert_eq!(nodes[node].run(&format!("EXISTS {record}")), "1");
                used.insert(node);
            }
            assert_eq!(used.len(), spread, "{prefix}");
        }
    }

    async fn a_node_that_does_not_have_the_record_cuts_nobody_off_and_stops_no_start() {
        for signal in ["STOP", "KILL"] {
            let nodes = Redis::cluster();
            nodes.iter().for_each(|node| drop(node.run("CONFIG SET cluster-require-full-coverage no")));
            let (home, connection) = (node_of("baton-sync:3:api", &nodes), connection(&nodes).await);
            let quiet = fleet(api(), &connection).await;
            nodes[(home + 1) % 3].signal(signal);
            assert_never_cut_off(&quiet).await;
            assert!(fleet(api(), &connection).await[0].acquire().await.is_ok());

            nodes.iter().for_each(|node| node.signal("STOP"));
            until(|| quiet.iter().all(|replica| replica.stats().is_cut_off)).await;
        }
    }

    async fn nor_does_one_that_has_only_records_which_are_not_in_use() {
        let nodes = Redis::cluster();
        let home = node_of("baton-sync:3:api", &nodes);
        let is_elsewhere = |key: &String| node_of(&format!("baton-sync:3:api:{key}"), &nodes) != home;
        let key = (0..20).map(|key| key.to_string()).find(is_elsewhere).unwrap();
        let quiet = Vec::from_iter(fleet(api(), &connection(&nodes).await).await.iter().map(|replica| replica.key(&key)));
        drop(try_join_all(quiet.iter().map(FleetThrottle::acquire)).await.unwrap());
        nodes[home].signal("STOP");
        assert_never_cut_off(&quiet).await;
    }
}
